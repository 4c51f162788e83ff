"""Exact ridge regression on Fastfood features, and its Gaussian process. Start at solver.py."""
