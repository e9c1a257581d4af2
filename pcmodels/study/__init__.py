"""Tables to a checked study; its Parquet files; the starter config."""
