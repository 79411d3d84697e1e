"""A question's arguments, as a program might read them from its settings."""

import pytest

from halts import Engine, InputError
from halts.testing import Market


@pytest.mark.parametrize(("text", "verdict"), [("false", "closed"), ("0", "closed"), ("True", "yes")])
def test_a_flag_given_as_text_is_read_for_its_meaning(text, verdict):
    market, engine = Market("2026-10-14T09:00:00-04:00"), Engine()
    engine.apply({"time": "2026-10-14T09:00:00-04:00", "type": "reference", "symbol": "SPX", "price": 5000})
    assert [each.may_trade("STOCK:XYZ", extended=text).value for each in (market, engine)] == [verdict, verdict]
    assert (market.status("STOCK:XYZ", extended=text).state == "open") == (verdict == "yes")


@pytest.mark.parametrize("flag", ["extended", "market", "strict"])
def test_other_text_is_an_error_even_after_a_good_question(flag):
    market = Market("2026-10-14T10:00:00-04:00")
    for ask in (market.may_trade, market.check):
        assert ask("STOCK:XYZ")
        with pytest.raises(InputError, match=f"True or False as {flag}"):
            ask("STOCK:XYZ", **{flag: "regular"})
