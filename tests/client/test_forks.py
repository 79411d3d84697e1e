"""A forked child inherits no thread. Each program runs in its own process, so that pytest is never forked."""

import subprocess
import sys

from tests.made_up import REFERENCES, at
from tests.service.in_process import serving

PROGRAM = """
import asyncio, os, sys, threading, time
from halts.client import AsyncClient, Client, Sender

url, loop = sys.argv[1], asyncio.new_event_loop()
client, sender, other = Client(url).start(), Sender(url).start(), AsyncClient(url)
loop.run_until_complete(other.start())
assert client.wait_until_open("CME", 20) and loop.run_until_complete(other.wait_until_open("CME", 20))

held = threading.Event()
def hold_every_lock():
    with client._update_lock, client._lock, sender._lock:
        held.set()
        time.sleep(0.2)
threading.Thread(target=hold_every_lock).start()
held.wait()

async def reconnect():
    async with other:
        return await other.wait_until_open("NYSE", 20) and other.may_trade("CME").value

connected = Client._listen
may_connect = threading.Event()
Client._listen = lambda *arguments: may_connect.wait() and connected(*arguments)
if os.fork() == 0:
    print(client.may_trade("CME").value, other.may_trade("CME").value)
    sender.send({"type": "halt", "subject": "CME"})
    sender.close()
    may_connect.set()
    print(client.wait_until_open("NYSE", 20) and client.may_trade("CME").value, asyncio.run(reconnect()), flush=True)
    os._exit(0)
os.wait()
while client.may_trade("CME").value != "halted" or other.may_trade("CME").value != "halted":
    loop.run_until_complete(asyncio.sleep(0.01))
loop.run_until_complete(other.close())
"""


def test_a_child_is_unknown_at_once_and_reconnects(server, store, tmp_path):
    with serving(server, tmp_path, "events"):
        store.apply(*REFERENCES, at("09:00:00", "clock"))
        printed = subprocess.check_output([sys.executable, "-c", PROGRAM, server.url], text=True, timeout=60)
    assert printed == "unknown unknown\nhalted halted\n"
