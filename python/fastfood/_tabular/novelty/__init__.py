"""The detector of novel rows. docs/novelty.md gives its method."""
