"""Holds a client's stock records as bytes, which add nothing to the garbage collector's work.

Python's collector tracks every `Instant` and `Price`, as it does any subclass of `int`. Holding tens of thousands of
new times and prices would set off a full collection of the user's program after each burst of bands.
"""

from typing import Any

import msgspec

from state_machines.stock_record import StockRecord
from state_machines.stocks.latest import LatestStocks

_pack = msgspec.msgpack.Encoder(enc_hook=int).encode
_unpack = msgspec.msgpack.Decoder(StockRecord, dec_hook=lambda kind, number: kind(number)).decode


class PackedStocks(LatestStocks):
    data: dict[str, Any]

    def __setitem__(self, subject: str, record: StockRecord) -> None:
        self.data[subject] = _pack(record)

    def __getitem__(self, subject: str) -> StockRecord:
        return _unpack(self.data[subject])
