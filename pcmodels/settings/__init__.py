"""Checking what users set: the arguments of models and generators, and the keys of a config."""
