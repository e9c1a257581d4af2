"""From a config to the jobs that it needs. Kept light, because every run imports it."""
