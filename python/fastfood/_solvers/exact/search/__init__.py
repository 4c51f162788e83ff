"""The search for a kernel, its metric and its noise. Start at stages.py."""
