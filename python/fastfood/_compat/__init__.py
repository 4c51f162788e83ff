"""Converts what earlier releases stored, as it is loaded. Nothing else knows of them."""
