"""A study and a formula to the arrays of one analysis."""
