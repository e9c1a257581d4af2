"""A marginal model of a measurement, weighted by the inverse intensity of the visits."""
