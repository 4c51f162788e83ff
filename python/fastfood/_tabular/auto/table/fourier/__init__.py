"""The Fourier features of a table's model, which learn interactions. Start at ensembles.py."""
