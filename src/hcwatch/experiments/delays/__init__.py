"""What the kinds that run to an alarm share: thresholds, their validation, and delays."""
