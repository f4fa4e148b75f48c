"""After an alarm: when the change began, and which streams it reached."""
