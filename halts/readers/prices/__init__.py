"""Reads users' price files as they come. docs/price-files.md says what is read, assumed and refused."""

from halts.readers.prices.reader import PriceFile, open_prices

__all__ = ["PriceFile", "open_prices"]
