"""A home for each kind of experiment: its keys, the runs that it needs, its rows, its figures and its tables."""
