"""Running one planned job."""
