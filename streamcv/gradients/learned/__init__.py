"""Control variates that are learned from the draws: one for each statistic of each target.

Problem. To estimate E f under a density π, average f − c, where the control c has mean zero and is
as close as possible to f − E f. Here f is a target, its square, or an indicator that it is at most
one of eleven of its quantiles, which are called nodes.

Formula. Let x be the standardised unconstrained coordinates, and s = ∇ log π(x) the score. The
Stein operator takes a vector field V to

    S V = V·s + div V,

which has mean zero, by parts, if πV is continuous and dies away in the tails. For a scalar function
φ, called a multiplier,

    S(φV) = φ SV + V·∇φ.                                                        (product rule)

So a few fields yield many controls, and least squares chooses among them.

Sources. Controls of this form, fitted by least squares, are those of Mira, Solgi and Imparato
(2013), doi:10.1007/s11222-012-9344-6, and Oates, Girolami and Chopin (2017),
doi:10.1111/rssb.12185. South, Oates, Mira and Drovandi (2023), doi:10.1214/22-BA1328, penalise the
fit. The choice of fields and multipliers is this project's own.

| Module | Holds |
|---|---|
| `coordinates` | how z is standardised to x, and which coordinates act as scales of the others |
| `polynomials` | the functions of the scales in which all that varies with them is expanded |
| `directions/` | each target's direction: a function of x that rises with it, of known gradient |
| `targets` | each target's statistics, and their means over groups of draws |
| `scales/` | the marginal score of each scale, and the effects' covariance given the scales |
| `normal` | the few controls of a target that is close to normal given the scales |
| `design` | any other target's covariates |
| `fields` | vector fields V for which SV is close to minus a given function |
| `features` | its candidate controls: those fields times multipliers |
| `combination` | each statistic's ridge regression on the features |
| `general` | the last four steps in order |
| `functions` | all of the above in order, for targets that are functions of x |
| `latent` | in their place, one regression for targets whose conditional distribution is known |
| `model` | both of those, cross-fitted |
| `multipliers` | the scalar functions φ, with their derivatives |
| `regression` | ridge regression, and generalised cross-validation |
| `dither` | the noise that is added to rounded coordinates |

The constants are in `streamcv.gradients.tuning`. A row is one draw of a chain. Except in
`model.Rows` and in arrays named z or gradient, the draws run along the last axis.
"""
