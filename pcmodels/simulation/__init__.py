"""Data generators, the replicate runner and its summaries."""
