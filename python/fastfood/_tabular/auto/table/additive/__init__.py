"""The additive component of a table's model. Start at solver.py."""
