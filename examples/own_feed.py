"""A minimal feed. Its argument is SPX's prior close. It reads lines like `SPX 2764.21` or `ES 2819 2819.25`."""

import sys

from halts.client import Sender

with Sender(source="my-feed") as halts:
    halts.reference("SPX", sys.argv[1])  # From the next day on, Halts takes the close from this feed.
    halts.watch("SPX", stale_after_s=5)
    for line in sys.stdin:
        symbol, *prices = line.split()
        if len(prices) == 1:
            halts.price(symbol, prices[0])
        else:
            halts.quote(symbol, bid=prices[0], ask=prices[1])
