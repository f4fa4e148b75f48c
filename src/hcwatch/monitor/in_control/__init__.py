"""What the training rows show of the streams while nothing has changed."""
