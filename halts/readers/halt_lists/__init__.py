"""Reads the lists of single-stock halts that NYSE and Nasdaq publish: text to rows, rows to halts, halts to events."""
