"""Gets a sweep's jobs run, in whatever processes a launcher gives them, and takes up interrupted work."""
