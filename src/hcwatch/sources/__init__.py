"""What makes simulated rows: noise, shapes of change, and the block of rows that they fill."""
