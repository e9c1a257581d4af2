"""The engine that sums over a lattice of risk levels and times, which is linear in the subjects and the visits."""
