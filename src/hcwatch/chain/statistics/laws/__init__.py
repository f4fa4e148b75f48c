"""The statistics' null laws, as tables of P-values."""
