"""Decides what each column is, and turns its cells into numbers. It never opens a file."""
