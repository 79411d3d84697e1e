"""Finds, installs and runs the Redis or Valkey server that `halts serve` uses when it is given none."""
