import os
import threading
import time
from datetime import datetime, timedelta
from email.utils import formatdate
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from halts import InputError
from halts.client import Client, Verdict
from halts.feeds.download import fetch
from halts.feeds.follower import Follower, describe_list
from halts.store.keys import Keys
from state_machines.units import NEW_YORK
from tests.made_up import at
from tests.processes import Process
from tests.readers.test_halt_lists import HEADER, ROW, rss
from tests.servers import HALTS, eventually, run

IBM = "12/16/2024,10:00:00,IBM,x,NYSE,News pending,{},{}"
OPEN_ENDED, RESUMED = IBM.format("", ""), IBM.format("2024-12-16", "10:20:00")
GE = "12/16/2024,10:30:00,GE,x,NYSE,LULD pause,,"


def listing(*rows):
    return "\n".join([HEADER, *rows, ""]).encode()


@pytest.fixture
def site():
    """A local server whose next answer a test sets."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(time.monotonic())
            answer = server.answer
            if callable(answer):
                answer(self)
                return
            self.send_response(200)
            self.end_headers()
            self.wfile.write(answer)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests = f"http://127.0.0.1:{server.server_port}/halts?key=secret", []
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def poll(site, server, rehearsal):
    follower = Follower(site.url, "list", server.url, Keys(), timeout_s=1)

    def poll(answer):
        site.answer = answer
        follower.poll()

    return poll


def halts_sent(store):
    return sum(fields["data"].count('"halt"') for _, fields in store.redis.xrange("{halts}:events"))


def test_only_changes_are_sent_and_a_revision_finds_its_halt(poll, store):
    poll(listing(OPEN_ENDED))
    poll(listing(OPEN_ENDED, GE))
    assert (halts_sent(store), store.status("STOCK:IBM")["state"], store.status("CBOE:IBM")["state"]) == (
        2,
        "halted",
        "halted",
    )
    poll(listing(RESUMED, GE))
    assert (halts_sent(store), store.status("STOCK:IBM")["state"], store.status("CBOE:IBM")["state"]) == (
        3,
        "open",
        "open",
    )
    poll(listing(OPEN_ENDED, GE))
    assert store.status("STOCK:IBM")["state"] == "halted"


def test_a_halt_that_leaves_the_list_stays_until_a_later_days_takes_its_place(poll, store, caplog):
    poll(listing(OPEN_ENDED))
    poll(listing(GE))
    assert (store.status("STOCK:IBM")["state"], "left the list" in caplog.text) == ("halted", True)
    poll(listing("12/17/2024,00:23:00,IBM,x,NYSE,News pending,2024-12-17,09:00:00"))
    assert store.status("STOCK:IBM")["until"] == "2024-12-17T14:00:00Z"
    poll(listing("12/18/2024,10:00:00,F,x,NYSE,LULD pause,,"))
    assert store.status("STOCK:IBM")["state"] == "open"


def test_a_pause_that_leaves_the_list_is_forgotten_once_its_day_ends(poll, caplog):
    poll(listing(GE))
    poll(listing(GE, "12/17/2024,10:00:00,F,x,NYSE,News,,"))
    poll(listing("12/17/2024,10:00:00,F,x,NYSE,News,,"))
    assert "left the list" not in caplog.text


def test_a_malformed_row_is_reported_and_the_others_apply(poll, store, caplog):
    poll(listing('12/16/2024,soon,A,"x', GE))
    assert (store.status("STOCK:GE")["state"], "/halts:2: expected 8 cells" in caplog.text) == ("halted", True)


def test_a_flawed_row_halts_its_stock_until_it_is_corrected(poll, store, caplog):
    poll(listing(IBM.format("2024-12-16", "09:00:00"), GE.replace("12/16/2024", "soon")))
    assert [store.status(f"STOCK:{name}")["state"] for name in ("IBM", "GE")] == ["halted", "halted"]
    assert "IBM counts as halted" in caplog.text
    poll(listing(RESUMED, "12/13/2024,10:30:00,GE,x,NYSE,LULD pause,2024-12-13,10:35:00", GE.replace("GE", "F")))
    assert [store.status(f"STOCK:{name}")["state"] for name in ("IBM", "GE")] == ["open", "open"]


def test_an_empty_list_is_a_good_download_that_resumes_nothing(poll, store):
    poll(listing(OPEN_ENDED))
    poll(listing())
    assert (store.get("heartbeat")["stale"], store.status("STOCK:IBM")["state"]) == ([], "halted")


def cut_short(handler):
    handler.send_response(200)
    handler.send_header("Content-Length", "9999")
    handler.end_headers()
    handler.wfile.write(listing(RESUMED))


def redirect(handler):
    handler.send_response(302)
    handler.send_header("Location", f"http://localhost:{handler.server.server_port}/")
    handler.end_headers()


def test_a_bad_download_resumes_nothing_and_shows_as_stale(poll, store, server):
    store.apply({"time": "2024-12-16T14:00:00Z", "type": "reference", "symbol": "SPX", "price": 6000})
    answers = {
        "HTTP Error 500": lambda handler: handler.send_error(500),
        "HTTP Error 302": redirect,
        "timed out": lambda _: time.sleep(1.5),
        "cut short": cut_short,
        "not a halt list": b"",
        "an HTML page": b"<!doctype html><html>Sorry<br></html>",
        "larger than the limit": listing(RESUMED) + b"\n" * 2**25,
    }
    with Client(server.url) as client:
        for cause, answer in answers.items():
            poll(listing(OPEN_ENDED, GE))
            eventually(lambda: client.may_trade("STOCK:F") and client.may_trade("CBOE:IBM") is Verdict.HALTED)
            with pytest.raises(InputError, match=cause) as raised:
                poll(answer)
            eventually(lambda: client.status("STOCK:F").reason == "stale_feed")
            assert (store.get("heartbeat")["stale"], store.status("STOCK:IBM")["state"]) == (["list"], "halted")
            assert "secret" not in str(raised.value)
        assert run("send", "feed", "list", "retired=true", "--redis", server.url).returncode == 0
        eventually(lambda: client.may_trade("STOCK:F"))


def test_it_backs_off_while_downloads_fail(site, server, store, rehearsal):
    store.apply(at("09:00:00", "clock"))
    site.answer, waits = b"", []

    class Stopping(threading.Event):
        def wait(self, seconds):
            waits.append(seconds)
            site.answer = listing(OPEN_ENDED.replace("12/16/2024", "10/15/2003")) if len(waits) >= 5 else b""
            if len(waits) == 6:
                self.set()

    Follower(site.url, "list", server.url, Keys(), timeout_s=1).run(60, Stopping())
    assert waits == [120, 240, 480, 600, 600, 60]


def refusal(handler, status, header, value):
    handler.send_response(status)
    handler.send_header(header, value)
    handler.end_headers()


def test_it_waits_as_long_as_it_is_told_and_warns_of_polling_nasdaq_fast(site, server, store, rehearsal, caplog):
    store.apply(at("09:00:00", "clock"))
    in_an_hour = formatdate(time.time() + 3600, usegmt=True)
    answers = [partial(refusal, status=429, header="Retry-After", value=value) for value in ("900", in_an_hour, "x")]
    site.answer, waits = rss(ROW).encode(), []

    class Stopping(threading.Event):
        def wait(self, seconds):
            waits.append(seconds)
            site.answer = answers.pop(0) if answers else self.set()

    Follower(site.url, "list", server.url, Keys(), timeout_s=1).run(10, Stopping())
    assert waits == [10, 900, pytest.approx(3600, abs=60), 600]
    assert caplog.text.count("once a minute") == 1


def test_a_list_as_a_feed_is_unknown_until_it_comes_and_a_standby_adds_no_poll(site, server, store, start_service):
    come = threading.Event()

    def answer(handler):
        come.wait(15)
        refusal(handler, 200, "Content-Type", "text/xml")
        handler.wfile.write(rss((*ROW[:2], "A.B", "T1", "", "")).encode())

    site.answer = answer
    flags = "--redis", server.url, "--start-at", "2024-12-16T15:00:00Z", "--stale-after", "off"
    service = start_service(*flags, env=os.environ | {"HALTS_FEED": f"nasdaq-halts={site.url}"})
    start_service(*flags, "--feed", f"nasdaq-halts={site.url}", until="started a feed")
    store.apply({"time": "2024-12-16T15:00:00Z", "type": "reference", "symbol": "SPX", "price": 6000})
    with Client(server.url, stale_feed_s=None) as client:
        eventually(lambda: client.may_trade("NYSE") and site.requests)
        assert client.may_trade("STOCK:A B") is Verdict.UNKNOWN
        come.set()
        eventually(lambda: client.may_trade("STOCK:A"))
        assert {client.may_trade(name) for name in ("STOCK:a b", "STOCK:A-B", "CBOE:AB")} == {Verdict.HALTED}
    assert (len(site.requests), "secret" in service.log_path.read_text()) == (1, False)
    assert "1 have no resumption" in run("feed", f"nasdaq-halts={site.url}", "--check").stdout


def test_a_login_survives_a_redirect_within_its_host(site):
    def answer(handler):
        refusal(handler, 200 if handler.path == "/moved" else 302, "Location", "/moved")
        handler.wfile.write(handler.headers.get("Authorization", "").encode())

    site.answer = answer
    assert fetch(site.url.replace("://", "://me:secret@"), 5) == b"Basic bWU6c2VjcmV0"


def test_the_command_follows_a_file_into_a_live_service_and_its_death_shows(server, store, start_service, tmp_path):
    def row(minutes):
        return f"{datetime.now(NEW_YORK) + timedelta(minutes=minutes):%m/%d/%Y,%H:%M:%S}"

    start_service("--redis", server.url)
    path, began = tmp_path / "halts.csv", row(-120)
    path.write_bytes(listing(f"{began},IBM,x,NYSE,News pending,,", f"{row(120)},GE,x,NYSE,News pending,,"))
    with Process([*HALTS, "follow", path, "--every", "0.1s", "--timeout", "1s", "--redis", server.url]) as follower:
        try:
            eventually(lambda: store.status("STOCK:IBM").get("state") == "halted")
            path.write_bytes(listing(f"{began},IBM,x,NYSE,News pending,{row(-1)}"))
            eventually(lambda: store.status("STOCK:IBM")["state"] == "open")
        finally:
            follower.terminate()
    eventually(lambda: store.get("heartbeat")["stale"] == ["halts.csv"])
    assert (follower.returncode, store.status("STOCK:GE"), store.stream("rejected")) == (0, {}, [])


def test_a_login_is_sent_and_never_shown(site):
    logins, url = [], site.url.replace("://", "://me:secret@")
    site.answer = lambda request: (logins.append(request.headers["Authorization"]), request.send_error(403))
    for source, cause in [(url, "403"), (url + " x", "not a valid URL")]:
        with pytest.raises(InputError, match=cause) as error:
            fetch(source, 5)
        assert "secret" not in str(error.value)
    assert logins == ["Basic bWU6c2VjcmV0"]


def test_a_mistyped_list_leaves_no_stale_feed_behind(server, store, rehearsal, tmp_path):
    store.apply(at("09:00:00", "clock"))
    assert run("follow", tmp_path / "nope.csv", "--once", "--redis", server.url).returncode == 2
    assert store.redis.xlen("{halts}:events") == 1


def test_a_download_with_fewer_rows_than_it_claims_halts_its_stocks_and_is_bad(poll, store):
    poll(listing(OPEN_ENDED))
    rows = '[{"symbol": "GE", "formatedHaltDate": "2024-12-17"}]'
    with pytest.raises(InputError, match="says that it has 60 rows, and has 1"):
        poll(f'{{"totalCount": 60, "tradeHalts": {rows}, "formatedHaltTime": null}}'.encode())
    assert store.status("STOCK:GE")["state"] == "halted"
    eventually(lambda: store.get("heartbeat")["stale"] == ["list"])


def test_a_halt_that_is_about_to_begin_or_is_dated_day_first_or_years_ahead_counts_now(site, server, start_service):
    start_service("--redis", server.url, "--start-at", "2026-08-07T11:00:00-04:00")
    rows = ["11:00:50,ZZA,x,NYSE,News,,", "10:00:00,ZZB,x,NYSE,News,07/08/2026,13:00:00", "15:00:00,ZZC,x,NYSE,News,,"]
    site.answer = listing(*(f"07/08/2026,{row}" for row in rows), "2062-08-07,10:00:00,ZZD,x,NYSE,News,,")
    Follower(site.url, "list", server.url, Keys()).poll()
    with Client(server.url) as client:
        assert [client.may_trade(f"STOCK:ZZ{letter}") is Verdict.HALTED for letter in "ABCD"] == [
            True,
            True,
            False,
            True,
        ]


def test_nyses_list_is_asked_for_with_the_headers_that_it_needs(site, server, store, rehearsal):
    def answer(handler):
        is_welcome = handler.headers["Accept"] and handler.headers.get("Referer", "").startswith(
            "https://www.nyse.com/"
        )
        refusal(handler, 200 if is_welcome else 406, "Content-Type", "text/csv")
        handler.wfile.write(listing(OPEN_ENDED))

    site.answer = answer
    Follower(site.url, "nyse-halts", server.url, Keys()).poll()
    assert store.status("STOCK:IBM")["state"] == "halted"
    assert "1 have no resumption" in describe_list("nyse-halts", site.url)
