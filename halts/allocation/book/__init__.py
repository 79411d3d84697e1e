"""The order books: what rests in them, the limits on their size, and the reports that they send."""
