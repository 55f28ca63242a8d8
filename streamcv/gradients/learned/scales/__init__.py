"""Controls for scale parameters, and for what depends on them, from their marginal score.

Problem. Let h be a scale coordinate, such as log σ, and s = ∇ log π. The marginal score of h is
E[sₕ | h], and a score in one dimension gives an almost perfect control for any function of h. But
sₕ is that plus noise from every effect under h, often thirty times larger. One regression of sₕ
cannot learn so many terms. Each effect's own score can, since it is nearly free of noise.

Formula. Let x be an effect, and P the coordinates that are left. For any function v(x, P),

    v sₓ + ∂v/∂x

has mean zero given P. So it can be added to the score of any k in P, and E[sₖ | P] stays the
marginal score of P. If u(x, P) is independent of P, and v = ∂x/∂Pₖ at fixed u, the sum no longer
depends on x at all. Doing so for each effect in turn leaves the marginal score of the scales. A
poor u leaves noise, and never a bias.

Source. The u are a Knothe–Rosenblatt map, whose sparsity follows that of the posterior's Markov
graph: Spantini, Bigoni and Marzouk (2018), jmlr.org/papers/v19/17-747. Using one to clean a score
is this project's own.

| Module | Holds |
|---|---|
| `graph` | which effects depend on which, and the order in which they are eliminated |
| `conditionals` | the u of many effects at once, by score matching |
| `elimination` | those three together: the scales' score, cleaned of the effects |
| `marginal` | one scale's score, cleaned of the other scales too, and the controls that it gives |
| `covariance` | the effects' covariance given the scales, and the fields that it gives |
| `model` | all of it, cross-fitted |
| `neck` | the part of a scale's tail that the draws have missed |
| `targets` | the controls of a target that is a function of one scale |

The draws run along the last axis of every array.
"""
