"""Tools for figures, tables and pages. They know no kind of experiment by name."""
