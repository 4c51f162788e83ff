"""Kernel models of wide rows of numbers. Start at search.py."""
