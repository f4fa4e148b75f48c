"""Calibration for false alarms too rare to count: null runs that split in several as they near an alarm."""
