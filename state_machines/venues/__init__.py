"""The venues' state machines, each in a file that opens with its table. They are step 2 in `market.py`."""
