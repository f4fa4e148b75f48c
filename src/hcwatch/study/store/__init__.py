"""The results folder: Parquet files that each say what they hold."""
