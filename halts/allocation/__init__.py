"""CBOE's option books, and the rules that say who trades with an order.

This package does no I/O and reads no clock. It reads the market's statuses, and never changes them. Start at
`exchange.py`, which takes each request, or at `rules/steps.py`, which allocates one order at one price.

A class is all the options on one underlying, and a series is one option in a class. The DPM (designated primary
market-maker) is a class's specialist, and an e-DPM is one that quotes remotely. The crowd is everyone at a price except
customers. RAES executes small customer orders automatically, and PAR is the floor broker's workstation. An away price
is another exchange's, and the NBBO is the national best bid and offer. Names such as RG98-60 are CBOE's regulatory
circulars.
"""
