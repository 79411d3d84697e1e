"""A program written against an earlier release, which it imports from the folder in its first argument.

    program.py FOLDER halts ARGUMENT...    runs the command
    program.py FOLDER                      evaluates each line of its input, and answers in JSON

The tests also import this file, to ask today's code the same questions. So it imports `halts` only inside functions.
"""

import asyncio
import inspect
import json
import math
import os
import sys
import threading
import time
from contextlib import suppress
from datetime import datetime
from enum import Enum
from functools import partial
from importlib import import_module
from pathlib import Path

import msgspec


def plain(value):
    """The value as plain lists, dicts and scalars, after a round trip through JSON."""
    return json.loads(msgspec.json.encode(value, enc_hook=str))


def play(events, rules=None):
    """Applies the events to a new engine. Returns the outputs, and the snapshot taken after the last event."""
    from halts import Engine

    engine = Engine(rules)
    return plain([output for event in events for output in engine.apply(event)]), engine.snapshot().decode()


def subscribe(kind, url):
    """A started client, and a list that fills with its `changes`."""
    client, received = getattr(import_module("halts.client"), kind)(url, timeout_s=30), []

    def listen():
        changes = client.changes()
        with client:
            for change in changes:
                received.append(change)

    async def listen_async():
        changes = client.changes()
        async with client:
            async for change in changes:
                received.append(change)

    threading.Thread(target=listen if kind == "Client" else lambda: asyncio.run(listen_async()), daemon=True).start()
    return client, received


def names():
    """Each public name and member, with its parameters if it has any."""
    found = {}
    for module in map(import_module, ["halts", "halts.client"]):
        for name in module.__all__:
            kind = getattr(module, name)
            found[name] = None if issubclass(kind, Enum | Exception) else _parameters(kind)
            found |= {f"{name} is {base.__name__}": None for base in kind.__mro__ if issubclass(base, Exception)}
            for member, value in inspect.getmembers(kind):
                if not member.startswith("_") or member in ("__iter__", "__enter__", "__aenter__"):
                    found[f"{name}.{member}"] = _parameters(value) if inspect.isfunction(value) else None
    return found


def _parameters(function):
    return {
        each.name: {
            "place": place if each.kind < each.KEYWORD_ONLY else None,
            "kind": each.kind.name,
            "default": None if each.default is each.empty else repr(each.default),
        }
        for place, each in enumerate(inspect.signature(function).parameters.values())
    }


def commands():
    """Each command, and each of its flags, arguments, environment variables and choices."""
    import typer

    from halts.cli import app

    top, found = typer.main.get_command(app), []
    for name, command in {"halts": top, **top.commands}.items():
        found.append(name)
        for place, each in enumerate(command.params):
            words = [*each.opts, *each.secondary_opts] if each.param_type_name == "option" else [f"argument {place}"]
            found += [f"{name} {word}" for word in [*words, *filter(None, [each.envvar])]]
            found += [f"{name} {words[0]} {choice}" for choice in getattr(getattr(each, "type", None), "choices", ())]
    return found


def routes(url):
    """Each HTTP route, and each of its parameters."""
    from fastapi.testclient import TestClient

    from halts.service.settings import Settings
    from halts.web.app import create_app

    found, browser = [], TestClient(create_app(url, Settings(), None), "http://127.0.0.1")
    for path, methods in browser.get("/openapi.json").json()["paths"].items():
        for method, route in methods.items():
            found += [f"{method} {path}", *(f"{method} {path} {each['name']}" for each in route.get("parameters", ()))]
    return found


def keys():
    from halts.store.keys import Keys

    return Keys().all()


# The rest runs only under an earlier release.


def first_module(*names):
    """Imports the first of these that the release has, for a private module whose name differs between releases."""
    for name in names[:-1]:
        with suppress(ModuleNotFoundError):
            return import_module(name)
    return import_module(names[-1])


def codec():
    return first_module("halts.wire", "halts.engine.wire")


def decode(lines):
    """Each record as the release reads it and would have written it."""
    return [codec().fields_of(codec().decode_status(line)) for line in lines]


def _run_command():
    from halts.cli import main

    if sys.argv[1] == "serve":
        startup = first_module("halts.service.running", "halts.service.startup")
        snapshots = first_module("halts.service.snapshots", "halts.service.failover.snapshots")

        # However slow the machine, a kill must leave the events in the journal and not in a snapshot.
        snapshots.WORK_S = snapshots.IDLE_S = math.inf
        if start := os.environ.get("WALL_CLOCK"):
            offset_ns = int(datetime.fromisoformat(start).timestamp()) * 10**9 - time.time_ns()
            startup.Service = partial(startup.Service, now_ns=lambda: time.time_ns() + offset_ns)
    main()


if __name__ == "__main__":
    sys.path[0] = folder = sys.argv.pop(1)
    for package in map(import_module, ["halts", "state_machines"]):
        assert Path(package.__file__).is_relative_to(folder), f"{package.__file__} is not in {folder}"
    if sys.argv[1:]:
        del sys.argv[1]
        _run_command()
    for line in sys.stdin:
        try:
            print(json.dumps({"value": plain(eval(line))}), flush=True)
        except Exception as error:
            print(json.dumps({"error": repr(error)}), flush=True)
