"""Resampling, intervals and tests, for any model."""
