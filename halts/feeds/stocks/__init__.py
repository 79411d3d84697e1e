"""What the vendors of single stocks have in common: bands, halts and prices from a stream, and daily bars."""
