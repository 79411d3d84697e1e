"""Live sources, which keep a running service up to date."""
