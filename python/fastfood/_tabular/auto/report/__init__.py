"""What a fit reports: its summary, importances and explanations."""
