"""A file for each filter: what turns streams with an unknown baseline into standard normal ones."""
