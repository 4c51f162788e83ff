"""Samples and checks the rows, holds some out, and blends the candidates by their scores."""
