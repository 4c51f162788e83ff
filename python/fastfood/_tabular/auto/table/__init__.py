"""The learner of tables: an additive model and Fourier features. Start at search.py."""
