"""Step 2, settle: one machine a file, each opening with its table."""
