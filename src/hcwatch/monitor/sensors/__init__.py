"""What is watched in each sensor's raw values: silence, a frozen value, and a constant that moves."""
