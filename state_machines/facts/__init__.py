"""What the market has been told. Noting a fact here is the first of the three steps in `market.py`."""
