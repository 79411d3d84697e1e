"""Plays files and bundled days through the engine."""
