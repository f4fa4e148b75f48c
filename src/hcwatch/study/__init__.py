"""From a config to jobs, stored results and aggregated Parquet files. It knows no kind of experiment by name."""
