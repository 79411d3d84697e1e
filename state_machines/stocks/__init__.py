"""Single stocks: their listings, price bands, pauses and short-sale restrictions.

`stocks.py` takes the events. `estimator.py` has the table of transitions for bands and pauses.
"""
