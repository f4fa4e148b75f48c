"""The user's rows: their columns, kinds of stream and places in time."""
