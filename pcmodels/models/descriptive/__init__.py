"""What can be said of a study without choosing a model."""
