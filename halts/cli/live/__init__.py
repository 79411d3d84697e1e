"""The commands that run a service, or that work with a running service or its archives."""
