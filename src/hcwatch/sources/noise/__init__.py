"""A file for each model of the noise: the streams as they are when nothing changes."""
