"""Kernel machines on the exact kernel, which they learn. Start at solver.py."""
