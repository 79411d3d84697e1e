"""One connector a vendor. Each has `streams`, which turn the vendor's messages into calls on a `Line`."""
