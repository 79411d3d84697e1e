"""Step 1, note: what the market has been told."""
