"""Prediction intervals and sets, calibrated on the held-out rows."""
