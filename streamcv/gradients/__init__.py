"""From z and the gradient ∇ log π to controls. Every entry point comes through `pipeline`.

| Part | Job |
|---|---|
| `pipeline` | gives each row to the polynomial controls, the checks and the learner |
| `background` | keeps a pipeline up with its rows, while the caller does other things |
| `latent` | what rows may say of variables that have no gradient |
| `checks` | whether a gradient can be trusted |
| `learned` | the learned controls' mathematics, on rows that are all at hand |
| `learning` | feeds that from a stream, in bounded memory and away from the sampler |
| `numeric` | a gradient by differences, where the sampler has none |
| `tuning` | the learned controls' tuned constants |

Only `learned`, `numeric` and `learning.fitting` load SciPy, so a publisher need not.
"""
