"""CBOE's rules for sharing out a trade: entitlements, RAES and the trading floor."""
