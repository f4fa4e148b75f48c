"""What the summary and the report say of a run."""
