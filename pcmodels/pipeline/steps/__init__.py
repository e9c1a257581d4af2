"""What rules call: files in, one function, files out."""
