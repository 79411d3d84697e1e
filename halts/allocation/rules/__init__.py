"""CBOE's rules for allocating a trade: entitlements, automatic execution (RAES) and the trading floor."""
