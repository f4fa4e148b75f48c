"""The multiscale mixture: `design` has its rule, `detector` its statistic, and `naming` the streams and the start."""
