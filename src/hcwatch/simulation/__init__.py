"""Scenarios, trials, calibration and the asymptotic theory."""
