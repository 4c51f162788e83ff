"""Mini-batch SGD on Fastfood features. Start at solver.py."""
