"""Per-stream statistics, their null laws and their P-value tables."""
