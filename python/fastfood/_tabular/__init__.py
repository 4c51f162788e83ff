"""The layer that learns raw tables. The kernel library enters it through entry.py alone."""
