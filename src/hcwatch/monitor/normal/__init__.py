"""What the training rows show to be normal."""
