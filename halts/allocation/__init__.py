"""CBOE's option books, and the rules that say who trades with an order.

This package does no I/O and reads no clock. It reads the market's statuses, and never changes them. Start at
`exchange.py`, which takes each request, or at `steps.py`, which shares out one order at one price.
"""
