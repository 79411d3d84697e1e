"""The fills, and the reports of what happens to resting interest without a request of its own."""

from halts.allocation.book import Entry
from halts.allocation.explain import Award, Message, Reply, counted
from state_machines.units import price_text

RESTING_PARTY = {"buy": "sells", "sell": "buys"}  # By the incoming side.


class Reports:
    def __init__(self) -> None:
        self.fill_count = 0
        self.messages: list[Message] = []
        # Of the moment at hand.
        self.time, self.seq = "", 0
        self.request_id: str | int | None = None

    def take(self) -> list[Message]:
        messages, self.messages = self.messages, []
        return messages

    def fill(self, entry: Entry, award: Award, price: int) -> None:
        self.fill_count += 1
        maker, at, side = award.to, price_text(price), entry.side
        self.messages.append(
            {
                "type": "fill",
                "time": self.time,
                "class": entry.option_class,
                "rule": award.rule,
                "text": f"{maker.id} {RESTING_PARTY[side]} {award.contracts:,} {entry.series} at {at}: {award.why}.",
                "step": award.step,
                "seq": self.seq,
                "number": self.fill_count,
                "request": self.request_id,
                "series": entry.series,
                "price": at,
                "size": award.contracts,
                "side": side,
                "buyer": entry.id if side == "buy" else maker.id,
                "seller": maker.id if side == "buy" else entry.id,
                "role": maker.role,
                "entitlement": award.entitlement,
            }
        )

    def auction_fill(self, like: Entry, buyer: Award, seller: Award, size: int, price: int, rule: str) -> None:
        """`like` is any entry of the series. No request causes the fill, and neither side is the incoming one."""
        self.fill(like, Award(seller.to, size, "auction", rule, ""), price)
        text = f"{buyer.to.id} buys {size:,} {like.series} from {seller.to.id} at {price_text(price)} in the auction."
        text += "".join(f" {each.to.id} gets {each.contracts:,}: {each.why}." for each in (buyer, seller))
        parties = {"buyer": buyer.to.id, "seller": seller.to.id, "request": None, "side": None, "role": None}
        self.messages[-1] |= parties | {"text": text}

    def tell(self, reply: Reply, option_class: str) -> None:
        """It has no id, so that no program can take it for the answer to a request."""
        self.messages.append(reply.answer(None, self.time, option_class))

    def gone(self, entry: Entry, outcome: str, why: str, rule: str) -> None:
        fields = {"series": entry.series, "order": None if entry.is_quote else entry.id, "member": entry.owner}
        fields |= {"side": entry.side, "price": price_text(entry.price) if entry.price else None, "size": entry.size}
        verb = "has lapsed" if outcome == "lapsed" else f"is {outcome}"
        self.tell(Reply(outcome, rule, f"{in_words(entry)} {verb}. {why}", fields), entry.option_class)


def in_words(entry: Entry) -> str:
    whose = f"{entry.id}'s quote" if entry.is_quote else f"Order {entry.id}"
    limit = price_text(entry.price) if entry.price else "the market"
    return f"{whose} to {entry.side} {counted(entry.size)} of {entry.series} at {limit}"
