"""The formats of programs that have no adapter. To add one, write it and name it in `registry`.

A program that writes a table needs only a `Dialect`. Any other has a `Format` and a `Reader`.

| Module | Job |
|---|---|
| `registry` | tells which format a file is in, of these and those that the caller gives |
| `phylogenetics` | the logs of BEAST, MrBayes, RevBayes, BayesTraits, PhyloBayes and G-PhoCS |
| `cobaya`, `cosmosis`, `getdist` | the chains of those programs, and of CosmoMC and MontePython |
| `side_by_side` | tables with a column for each chain and variable |
| `columnar` | Parquet and Arrow files, and data frames |
| `coda`, `coda_index` | the chains of JAGS and BUGS, and their index |
"""
