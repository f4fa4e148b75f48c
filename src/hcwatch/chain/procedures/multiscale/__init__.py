"""The multiscale mixture: `design` has its rule, `procedure` its statistic, and `naming` the streams and the start."""
