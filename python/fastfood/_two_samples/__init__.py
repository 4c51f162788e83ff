"""The tests of whether two samples come from one distribution."""

from .adaptive import TwoSampleResult, two_sample_test

__all__ = ["TwoSampleResult", "two_sample_test"]  # released pickles look for them here
