"""One connector for each vendor. Its `streams` turn the vendor's messages into calls on a `FeedHandler`."""
