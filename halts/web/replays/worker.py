"""The process that runs one dashboard replay: a JSON request on stdin, and the result or an error on stdout."""

import json
import sys

from halts.errors import HaltsError
from halts.replay.replay import Replay
from halts.web.replays.document import replay_document
from state_machines.events import Rejected


def main() -> int:
    request = json.load(sys.stdin.buffer)
    options = request["options"]
    if closes := options.pop("prior_close", None):
        options["prior_close"] = {s: price for s, _, price in (each.rpartition("=") for each in closes.split(";"))}
    try:
        sys.stdout.buffer.write(replay_document(Replay(request["source"], **options), request["title"]))
    except (HaltsError, Rejected) as error:
        sys.stdout.buffer.write(str(error).encode(errors="replace"))
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
