"""The one place where tests reach inside an engine."""


def market_of(engine):
    return engine._market
