"""The models. Each is one module or folder, and one line in `registry`."""
