"""The readers of binary files."""
