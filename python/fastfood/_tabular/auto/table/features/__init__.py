"""Turns a table's columns into binned features. Start at inputs.py."""
