"""Statistics from the series that learned controls give. `streamcv.gradients` does the learning.

| Module | Holds |
|---|---|
| `statistics` | the mean, variance and quantiles of those series, with their errors |
| `rare_rows` | floors for errors that rest on a few rows |
| `unreached` | floors for a tail that only the controls know of |
| `peaks` | the error of a quantile beside a narrow peak |
| `gradient_check` | tests that the controls agree with the draws |
| `choice` | which statistics are taken from the learned controls |
"""
