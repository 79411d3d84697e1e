"""Plays and scans the price files of indexes and futures."""
