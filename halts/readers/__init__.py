"""Readers for input files: prices, events, halt lists and the bundled days."""
