"""From a crossing of the threshold to an alarm, and what becomes of the streams that it names."""
