"""What models share: risk sets, proportional rates, root finding, smoothing."""
