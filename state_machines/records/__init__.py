"""Step 3, publish: what changed, its number and its sentence."""
