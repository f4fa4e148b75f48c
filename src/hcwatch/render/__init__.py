"""Figures, tables and the report. They read the aggregated Parquet files and never simulate."""
