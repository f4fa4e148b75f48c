"""The monitor's chain, from rows to the procedure's statistic."""
