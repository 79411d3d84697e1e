"""The names of things that trade: futures contracts, and the spellings of stocks and option classes."""
