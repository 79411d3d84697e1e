"""Parses a price file's times, and works out its time zone and its clock."""
