"""Detection procedures behind one interface."""
