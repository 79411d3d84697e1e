"""Finds what changed, and gives it a number and a sentence. This is the last of the three steps in `market.py`."""
