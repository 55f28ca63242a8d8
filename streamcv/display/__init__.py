"""An estimate as text, HTML or a data frame. Nothing here computes a statistic."""
