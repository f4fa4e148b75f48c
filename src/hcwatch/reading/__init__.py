"""Users' files: tables of data, and Python code."""
