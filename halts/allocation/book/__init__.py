"""The order books: orders, quotes, matching and the opening auction."""
