import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from halts import InputError
from halts.client import Client, Sender
from halts.feeds.follower import Follower, describe_list
from halts.store.keys import Keys
from tests.readers.test_halt_lists import HEADER
from tests.readers.test_stock_lists import CBOE, NASDAQ, NASDAQ_LISTED, OTHER_LISTED
from tests.servers import eventually

FOLDER = "/dynamic/symdir/"
TODAY, YESTERDAY = (f"{FOLDER}shorthalts/shorthalts2026080{day}.txt" for day in "76")


@pytest.fixture
def site():
    """A local server of the lines in `files`. Like Nasdaq's, it redirects a request for any other file to a page."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            lines = server.files.get(self.path)
            self.send_response(200 if lines else 302)
            self.send_header("Location", "/error")
            self.end_headers()
            self.wfile.write("\r\n".join(lines or []).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.files = f"http://127.0.0.1:{server.server_port}", {"/error": ["<html>Not found</html>"]}
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server
        server.shutdown()


@pytest.fixture
def client(server, start_service):
    start_service("--redis", server.url, "--start-at", "2026-08-07T11:00:00-04:00")
    with Sender(server.url) as sender:
        sender.reference("SPX", 7000)
        sender.price("SPX", 7000)
    with Client(server.url) as client:
        yield client


def sent(store, word):
    return sum(fields["data"].count(word) for _, fields in store.redis.xrange("{halts}:events"))


def restricted(client, symbol):
    return client.check(f"STOCK:{symbol}", "sell_short").short_restricted


def test_nasdaqs_short_sales_come_from_the_latest_file_and_cover_nothing(site, server, client, store):
    follower = Follower(site.url, "nasdaq-short-sales", server.url, Keys())
    with pytest.raises(InputError, match="restrictions are missed"):
        follower.poll(60)
    site.files[YESTERDAY] = [NASDAQ, "ZZA,x,R,8/6/2026 9:30:00 AM", "ZZB,x,R,8/5/2026 9:30:00 AM", "20260806163011"]
    follower.poll(60)
    site.files[TODAY] = [NASDAQ, "ZZA,x,R,8/6/2026 9:30:00 AM", "ZZC,x,R,8/6/2026 4:15:00 PM", "20260807041500"]
    follower.poll(60)
    eventually(lambda: [restricted(client, name) for name in ("ZZA", "ZZB", "ZZC")] == [True, None, True])
    site.files[TODAY] = [NASDAQ, "ZZB,x,R,8/5/2026 9:30:00 AM", "20260805163011"]
    with pytest.raises(InputError, match="an old edition"):
        follower.poll(60)
    assert (sent(store, '"short_restriction"'), sent(store, '"covers":[]')) == (2, 4)
    assert (restricted(client, "ZZA"), store.get("heartbeat").get("stale") or []) == (True, [])


def test_a_row_that_is_rescinded_later_lifts_its_restriction(site, server, client):
    follower, row = Follower(f"{site.url}/list", "cboe", server.url, Keys()), "BZX,ZZA,x,2026-08-07,10:00:00,,,"
    for rescinded, expected in ((",", True), ("2026-08-07,10:30:00", False)):
        site.files["/list"] = [CBOE, row + rescinded]
        follower.poll()
        eventually(lambda expected=expected: restricted(client, "ZZA") is expected)


@pytest.mark.parametrize("wrong", [["No data available"], [NASDAQ, "ZZA,x,R,8/7/2026 9:30:00 AM"]])
def test_a_list_of_halts_cannot_turn_into_another_kind(site, server, rehearsal, wrong):
    follower, site.files["/list"] = (
        Follower(f"{site.url}/list", "list", server.url, Keys()),
        [HEADER, "12/16/2024,10:30:00,GE,x,NYSE,News,,"],
    )
    follower.poll()
    site.files["/list"] = wrong
    with pytest.raises(InputError, match=r"not a halt list.*Stocks and classes are unknown"):
        follower.poll()


def test_listings_are_covered_only_while_both_directories_are_whole_and_are_sent_once(site, server, client, store):
    def is_covered():
        return "not listed" in client.check("STOCK:ZZQ").text

    follower = Follower(site.url, "nasdaq-listings", server.url, Keys())
    site.files |= {f"{FOLDER}nasdaqlisted.txt": NASDAQ_LISTED, f"{FOLDER}otherlisted.txt": OTHER_LISTED[:-1]}
    with pytest.raises(InputError, match="cut short"):
        follower.poll(60)
    assert sent(store, '"listings"]') == 0
    site.files[f"{FOLDER}otherlisted.txt"] = OTHER_LISTED
    follower.poll(60)
    eventually(is_covered)
    site.files[f"{FOLDER}nasdaqlisted.txt"] = [*NASDAQ_LISTED[:2], "ZZQ|New|Q|N|N|100|N|N", *NASDAQ_LISTED[2:]]
    follower.poll(60)
    eventually(lambda: not is_covered())
    assert sent(store, '"type":"listing"') == 10
    assert "lists 10 securities" in describe_list("nasdaq-listings", site.url)
    site.files[f"{FOLDER}nasdaqlisted.txt"] = NASDAQ_LISTED
    follower.poll(60)
    eventually(is_covered)


def test_a_stock_that_left_while_no_follower_ran_is_delisted(site, server, client):
    site.files[f"{FOLDER}otherlisted.txt"] = OTHER_LISTED
    for rows, is_listed in ((["ZZQ|New|Q|N|N|100|N|N"], True), ([], False)):
        site.files[f"{FOLDER}nasdaqlisted.txt"] = [*NASDAQ_LISTED[:2], *rows, *NASDAQ_LISTED[2:]]
        Follower(site.url, "nasdaq-listings", server.url, Keys()).poll(60)
        eventually(lambda: "not listed" in client.check("STOCK:TYPO").text)
        eventually(lambda is_listed=is_listed: bool(client.check("STOCK:ZZQ")) is is_listed)
