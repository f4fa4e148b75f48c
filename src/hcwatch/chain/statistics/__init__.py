"""A file for each per-stream statistic."""
