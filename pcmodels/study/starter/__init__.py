"""`pcmodels init`: a commented config, from the shape of the data and then from their names."""
