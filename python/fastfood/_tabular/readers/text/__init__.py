"""The readers of text files."""
