"""The transforms that the filters and the monitor's whitening are made of."""
