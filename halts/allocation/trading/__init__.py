"""What changes the order books: orders, quotes, matching, the opening auction, and the halts that refuse them."""
