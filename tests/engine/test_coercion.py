import json

import pytest

from halts import Engine
from halts.engine import codec
from tests.servers import run

ORDER = {
    "time": "2025-06-11T14:00:00Z",
    "type": "order",
    "id": 1,
    "class": "Q",
    "series": "S",
    "side": "buy",
    "size": 100,
}
CROWD = [{"id": "C", "role": "Customer", "size": "4"}, {"id": "D", "role": "DPM", "size": 50.0, "established": None}]


@pytest.mark.parametrize(
    "written",
    [
        {"size": 100.0},
        {"size": "100"},
        {"role": "Customer", "side": "BUY", "type": "Order"},
        {"role": None, "member": None, "id": 1.0, "protect": 0.0},
    ],
)
def test_an_order_means_the_same_however_it_is_written(written):
    assert (
        codec.decode_event(json.dumps(ORDER | written))
        == codec.convert_event(ORDER | written)
        == codec.convert_event(ORDER)
    )


@pytest.mark.parametrize("written", [{"size": 100.5}, {"size": "1,000"}, {"size": None}, {"price": float("nan")}])
def test_what_could_mean_something_else_is_still_rejected(written):
    answer = Engine().apply(ORDER | written)[-1]
    assert (answer["outcome"], answer["cause"].split(":")[0]) == ("rejected", *written)


def test_a_file_of_requests_with_comments(tmp_path):
    request = {"type": "allocate", "id": "a", "date": "2005-06-15", "size": 10.0, "interest": CROWD}
    (tmp_path / "requests").write_text(f"# One\n// Two\n{json.dumps(request)}\n")
    assert json.loads(run("allocate", tmp_path / "requests").stdout)["fills"] == {"C": 4, "D": 6}


def test_a_symbol_in_any_case_and_a_date_with_the_year_first():
    engine = Engine()
    engine.apply(
        {"type": "reference", "time": "2025-06-11T10:00:00-04:00", "symbol": " spx", "price": 5000, "date": "2025/6/11"}
    )
    assert str(engine.status("NYSE").triggers[0]) == "4650.00"
