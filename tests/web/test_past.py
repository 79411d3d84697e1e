"""GET /api/may-trade?at=."""

from tests.made_up import REFERENCES, at
from tests.servers import eventually


def test_at_gives_the_past_decision_with_its_event_and_sender(http, store):
    halt = at("09:00:00", "halt", subject="STOCK:XYZ", by="ann")
    store.apply(*REFERENCES, halt, at("09:30:00", "resume", subject="STOCK:XYZ"))

    def ask(time):
        return http.get("/api/may-trade", params={"subject": "STOCK:XYZ", "at": time})

    eventually(lambda: ask("2003-10-15 10:30").json().get("verdict") == "yes")
    answer = ask("2003-10-15 10:15").json()
    assert (answer["verdict"], answer["status"]["state"], answer["sender"]) == ("halted", "halted", "ann")
    assert (answer["event"]["type"], answer["published"]) == ("halt", "2003-10-15T14:00:00Z")
    schema = http.get("/openapi.json").json()["components"]["schemas"]["DecisionWithStatus"]
    assert answer.keys() == schema["properties"].keys()
    assert ask("2003-10-14 10:15").json()["verdict"] == "unknown"
    assert ask("soon").status_code == 400 and ask("").status_code == 400
