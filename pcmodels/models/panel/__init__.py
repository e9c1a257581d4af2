"""The classic regression models for panel counts."""
