"""From a config to jobs, stored results and aggregated Parquet files."""
