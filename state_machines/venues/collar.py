"""NYSE's index-arbitrage collar (Rule 80A). It halts nothing, and may come and go all day."""

from typing import Literal

from state_machines.facts.tape import Tape
from state_machines.rules.nyse import Collar
from state_machines.venues.machine import Row, TableMachine


class CollarMachine(TableMachine):
    INITIAL = "off"
    TABLE = (
        Row("off", "sell_plus", "far_down"),
        Row("off", "buy_minus", "far_up"),
        Row("sell_plus", "off", "back_up"),
        Row("buy_minus", "off", "back_down"),
    )

    def settle(self, rule: Collar | None, reference: int | None, value: int | None) -> None:
        """`value` is the current index value during NYSE's session, and None outside the session."""
        if rule is None or reference is None or value is None:
            self._move = self._on = self._off = 0
        else:
            self._move, self._on, self._off = value - reference, rule.on, rule.off
        self.run()

    @property
    def side(self) -> Literal["sell_plus", "buy_minus"] | None:
        return None if self.state == "off" else "sell_plus" if self.state == "sell_plus" else "buy_minus"

    def far_down(self) -> bool:
        return 0 < self._on <= -self._move

    def far_up(self) -> bool:
        return 0 < self._on <= self._move

    def back_up(self) -> bool:
        return -self._move <= self._off

    def back_down(self) -> bool:
        return self._move <= self._off

    def set_thresholds(self, tape: Tape, rule: Collar, reference: int) -> None:
        if self.state == "sell_plus":
            tape.add_thresholds(or_above=reference - rule.off)
        elif self.state == "buy_minus":
            tape.add_thresholds(or_below=reference + rule.off)
        else:
            tape.add_thresholds(or_below=reference - rule.on, or_above=reference + rule.on)
