"""What `pcmodels run` shows."""
