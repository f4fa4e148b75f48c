"""The monitor on files: which rows train and which are watched, and where the last run stopped."""
