"""The chain on users' data: rows/ -> in_control/ -> detection/ -> alarms/, with calibration/ and saved/."""
