"""Decodes stock records so that they add nothing to the garbage collector's work.

Python's collector tracks every instance of a subclass of `int`. Tens of thousands of new times and prices would
therefore set off a full collection of the user's program. They can be part of no cycle, so they need no tracking.
"""

import ctypes

from halts.engine import codec
from state_machines.stock_record import StockRecord

_untrack = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("PyObject_GC_UnTrack", ctypes.pythonapi))


def decode_stock(line: bytes) -> StockRecord:
    record = codec.decode_stock(line)
    numbers = record.time, record.band_time, record.lower, record.upper, record.unrestricted_time, record.verified_time
    for number in numbers:
        if number is not None:
            _untrack(number)
    return record
