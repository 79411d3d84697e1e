"""Builds the outgoing fills, and the unsolicited reports of auctions and of removed orders and quotes."""

from collections.abc import Iterable

from halts.allocation.book.resting import Entry
from halts.allocation.explain import Award, Message, Reply, counted
from state_machines.units import price_text

# A fill's fields, in the order in which they are written.
_FILL: Message = {"type": "fill"} | dict.fromkeys(
    (
        *("time", "class", "rule", "text", "step", "seq", "number", "request"),
        *("series", "price", "size", "side", "buyer", "seller", "role", "entitlement"),
    )
)


class Reports:
    def __init__(self) -> None:
        self.fill_count = 0
        self.messages: list[Message] = []
        # The exchange sets these before each request or slice of backlog. They are stamped on the messages.
        self.time, self.seq = "", 0
        self.request_id: str | int | None = None

    def take(self) -> list[Message]:
        """Return the pending messages, and clear them."""
        messages, self.messages = self.messages, []
        return messages

    def fills(self, entry: Entry, awards: Iterable[Award], price: int) -> None:
        """Report the entry's fills at one price. Each fill copies a template, which is faster than a new dict."""
        at, side, series, messages = price_text(price), entry.side, entry.series, self.messages
        verb, party = ("sells", "seller") if side == "buy" else ("buys", "buyer")
        shared = _FILL.copy()
        shared["time"], shared["seq"], shared["request"] = self.time, self.seq, self.request_id
        shared["class"], shared["series"], shared["side"] = entry.option_class, series, side
        shared["price"], shared["buyer"], shared["seller"] = at, entry.id, entry.id
        for award in awards:
            self.fill_count += 1
            fill, maker, size = shared.copy(), award.to, award.contracts
            fill["rule"], fill["step"], fill["entitlement"] = award.rule, award.step, award.entitlement
            fill["text"] = f"{maker.id} {verb} {size if size < 1000 else f'{size:,}'} {series} at {at}: {award.why}."
            fill["number"], fill["size"] = self.fill_count, size
            fill[party], fill["role"] = maker.id, maker.role
            messages.append(fill)

    def auction_fill(self, entry: Entry, buyer: Award, seller: Award, size: int, price: int, rule: str) -> None:
        """Report an auction trade, which has no request or incoming side. `entry` only identifies the series."""
        self.fills(entry, [Award(seller.to, size, "auction", rule, "")], price)
        text = f"{buyer.to.id} buys {size:,} {entry.series} from {seller.to.id} at {price_text(price)} in the auction."
        text += "".join(f" {each.to.id} gets {each.contracts:,}: {each.why}." for each in (buyer, seller))
        parties = {"buyer": buyer.to.id, "seller": seller.to.id, "request": None, "side": None, "role": None}
        self.messages[-1] |= parties | {"text": text}

    def announce(self, reply: Reply, option_class: str) -> None:
        """Add an unsolicited report. Its id is null, so that no program mistakes it for the answer to a request."""
        self.messages.append(reply.answer(None, self.time, option_class))

    def gone(self, entry: Entry, outcome: str, why: str, rule: str) -> None:
        """Report that an order or quote was removed from the book without trading."""
        fields = {"series": entry.series, "order": None if entry.is_quote else entry.id, "member": entry.owner}
        fields |= {"side": entry.side, "price": price_text(entry.price) if entry.price else None, "size": entry.size}
        verb = "has lapsed" if outcome == "lapsed" else f"is {outcome}"
        self.announce(Reply(outcome, rule, f"{in_words(entry)} {verb}. {why}", fields), entry.option_class)


def in_words(entry: Entry) -> str:
    whose = f"{entry.id}'s quote" if entry.is_quote else f"Order {entry.id}"
    limit = price_text(entry.price) if entry.price else "the market"
    return f"{whose} to {entry.side} {counted(entry.size)} of {entry.series} at {limit}"
