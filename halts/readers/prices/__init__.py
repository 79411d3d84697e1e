"""Reads price files in the layouts that vendors export. docs/replay.md lists what is accepted and refused."""

from halts.readers.prices.reader import PriceFile, open_prices

__all__ = ["PriceFile", "open_prices"]
