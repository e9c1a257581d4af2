"""The workflow: `planning` decides what runs, and `steps` are what rules call."""
