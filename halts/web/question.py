"""The arguments of the client's `check`, as they arrive over HTTP."""

from typing import Any

import msgspec

from halts.client.status_cache import StatusCache
from halts.errors import InputError
from halts.parsing import from_text, place_and_cause
from state_machines.decisions.decision import Decision
from state_machines.events import Side
from state_machines.units import Price, price_decimal


class Question(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """May this order trade now?"""

    subject: str
    side: Side | None = None
    price: Price | None = None
    extended: bool = False
    bid: Price | None = None
    market: bool = False
    strict: bool = False

    def put_to(self, client: StatusCache) -> Decision:
        """Raises InputError for a subject that is of no known kind."""
        price, bid = price_decimal(self.price), price_decimal(self.bid)
        return client.check(self.subject, self.side, price, self.extended, bid, self.market, self.strict)


def parse_question(fields: Any) -> Question:
    """Raises InputError, which names the field."""
    try:
        return msgspec.convert(fields, Question, dec_hook=from_text)
    except msgspec.ValidationError as error:
        raise InputError(": ".join(filter(None, place_and_cause(error)))) from None
    except UnicodeError:
        raise InputError("expected valid Unicode") from None
