"""Reads files and frames as chunks of typed columns. It never decides what a column means."""
