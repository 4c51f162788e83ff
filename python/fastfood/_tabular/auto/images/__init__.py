"""The stages of patches that turn images and signals into rows of numbers."""
