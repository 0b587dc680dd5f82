"""A study as a job: packed on a laptop, run on a cluster's head, and fetched back."""
