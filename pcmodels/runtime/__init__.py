"""Compiled kernels, threads, progress and stored files."""
