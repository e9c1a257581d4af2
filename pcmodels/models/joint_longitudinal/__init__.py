"""A measurement, with informative visits and a dependent terminal event."""
