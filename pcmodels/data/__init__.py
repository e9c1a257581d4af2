"""Files to a checked Study, and a Study to the arrays that a model needs."""
