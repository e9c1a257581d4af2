"""The steps from tables to a study. `ingest` runs them in order."""
