"""Readers of data files. Each streams, in memory that does not grow with the file."""
