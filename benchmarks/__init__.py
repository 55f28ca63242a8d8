"""The measurements in docs/figures.md. Run each from the root: `python -m benchmarks.NAME`.

These are not in that page. Each says its method in its docstring.

| Name | Measures |
|---|---|
| `calibration`, `ensembles` | coverage with fixed controls, and with emcee |
| `many_controls`, `learned long` | coverage with hundreds of labels as G, and up to 10⁶ draws |
| `against_arviz`, `summary_row` | the bounded state's ESS, R-hat and quantiles against ArviZ's |
| `heavy_tails` | how often a goal is met where there is no variance |
| `trust ridges`, `trust alarms` | missed ridges in curve fits, and false alarms |
| `posteriors` | polynomial controls under each adapter |
| `learned ablation`, `learned.constants` | what each part and each constant of the learner adds |
| `reading`, `wide` | time and memory for long and wide files |
| `soak` | kills, pauses and partitions, in network namespaces |
"""
