"""The engine that sweeps the subjects once for each distinct risk, which is quadratic with a continuous covariate."""
