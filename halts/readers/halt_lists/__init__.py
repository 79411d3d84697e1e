"""Lists of single-stock halts, such as NYSE and Nasdaq publish: rows, then halts, then events."""
