"""Signs that an estimate cannot be trusted.

| Module | Holds |
|---|---|
| `convergence` | split R-hat, and stuck or identical chains |
| `transients` | first draws that are unlike the rest |
| `ensembles` | the spread between walkers, and any that is stuck |
| `pg_check` | tests that the controls have mean zero |
| `warnings` | which warnings the findings call for |
"""
