"""Each target's direction: a function a(x) that rises with the target, and whose gradient is known.

Problem. The control for a quantile needs the gradient of the target f, but only f's values come
with the draws. If f is a rising function of a, then {f ≤ q} is {a ≤ t}, and a serves instead.

Formula. Every direction is linear in some coordinates xₑ, its effects, with coefficients that may
vary with some others, its scales. With w the `polynomials` of those, and x₀ = 1,

    a = Σₑ (θₑ·w) xₑ,

at mean 0 and variance 1. A poor direction costs gain, and adds no bias.

Source. This is a varying-coefficient model: Hastie and Tibshirani (1993), JRSS B 55, 757–796. Its
use here, and the search for one, are this project's own.

| Module | Holds |
|---|---|
| `direction` | that formula, and its gradient |
| `search` | the simplest that fits: a coordinate, a linear function, or a non-centred effect |
| `varying` | failing those, one that depends on several scales at once |
"""
