"""Reads lists of short-sale restrictions and of listed securities, and what they share with lists of halts."""
