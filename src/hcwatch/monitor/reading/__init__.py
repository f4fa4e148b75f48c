"""Files and pipes, as people save them, read into rows by streams."""
