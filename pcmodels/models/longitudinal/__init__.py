"""The longitudinal model of Sun, Park, Sun and Zhao (2005)."""
