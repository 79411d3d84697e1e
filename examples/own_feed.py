"""Your own feed. This one reads lines such as `SPX 2764.21` or `ES 2819.00 2819.25` from its standard input."""

import sys

from halts.client import Sender

with Sender(source="my-feed") as halts:
    halts.watch("SPX", stale_after_s=5)
    halts.reference("SPX", "2972.37")  # The prior close. From the next day on, Halts takes it from this feed.
    for line in sys.stdin:
        symbol, *prices = line.split()
        if len(prices) == 1:
            halts.price(symbol, prices[0])
        else:
            halts.quote(symbol, bid=prices[0], ask=prices[1])
