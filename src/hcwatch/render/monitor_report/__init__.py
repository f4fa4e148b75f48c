"""The page that `hcwatch monitor --report` writes."""
