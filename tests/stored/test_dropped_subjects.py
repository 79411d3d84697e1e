"""Release 2's client goes on working when today's service drops idle stocks from the status hash."""

from tests.servers import eventually
from tests.service.in_process import serving
from tests.service.test_many_stocks import IDLE, NINE_DAYS_ON


def test_running_and_new_clients_of_release_2(releases, server, store, tmp_path):
    old = releases(2)
    with serving(server, tmp_path, "events"):
        store.apply(*IDLE)
        old(f"bool(running := subscribe('Client', {server.url!r})[0])")
        eventually(lambda: old("running.status('STOCK:HELD').state") == "halted")
        store.apply(NINE_DAYS_ON)
        assert not store.status("STOCK:OLD")
        old(f"bool(new := subscribe('Client', {server.url!r})[0])")
        beat = store.get("heartbeat")["beat"]
        eventually(lambda: old(f"all(each.heartbeat and each.heartbeat.beat >= {beat} for each in (running, new))"))
        store.apply(NINE_DAYS_ON | {"type": "halt", "subject": "STOCK:OLD"})
        for client in ("running", "new"):
            eventually(lambda client=client: old(f"{client}.status('STOCK:OLD').state") == "halted")
            assert old(f"{client}.status('STOCK:HELD').state") == "halted"
            old(f"{client}.close()")
