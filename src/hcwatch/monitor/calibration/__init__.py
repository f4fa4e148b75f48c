"""The threshold, and a check of it on held-out training rows."""
