"""Plays and scans the price files of single stocks."""
