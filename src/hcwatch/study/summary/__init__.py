"""From stored jobs to the aggregated Parquet files."""
