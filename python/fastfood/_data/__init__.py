"""Rows in batches, in memory or on disk; samples of them; labels."""
