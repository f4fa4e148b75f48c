"""The detectors on users' data: reading, baseline, calibration, alarms and state."""
