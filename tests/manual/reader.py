"""Follows a page of the manual as a reader would: types each example, and looks for the output that it shows."""

import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from halts.feeds.catalog import LISTS, VENDORS
from tests import processes
from tests.servers import HALTS, eventually

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
REAL_VENDOR = re.compile(rf"feed[ =]({'|'.join([*VENDORS, *LISTS])})(?!=\w+://127\.0\.0\.1:)")


class Step(NamedTuple):
    language: str
    code: str
    shown: str

    def commands(self):
        """One command for each line. A `halts` command bypasses the shell, so that it can be forked, which is cheap."""
        if self.language == "python":
            return [[sys.executable, "-c", self.code]]
        return [
            [*HALTS, *shlex.split(line)[1:]] if line.startswith("halts ") else ["sh", "-c", line]
            for line in self.code.splitlines()
        ]

    def run(self):
        """Runs the commands until one fails. Returns the last exit status, and all that was printed."""
        printed = ""
        for command in self.commands():
            done = processes.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=120)
            printed += done.stdout
            if done.returncode:
                break
        return done.returncode, printed


def sections(page):
    parts = re.split(r"^## (.*)\n", (DOCS / page).read_text(), flags=re.MULTILINE)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def shows(shown, printed):
    """Whether the page's lines were printed, in order. An ellipsis matches any text, and a leading time any time."""
    lines = [" ".join(re.sub(r"^ \d\d:\d\d:\d\d", "", line).split()) for line in shown.splitlines()]
    pieces = [re.escape(piece.strip()) for line in lines for piece in line.split("…")]
    return re.search(".*".join(pieces), " ".join(printed.split()))


class Reader:
    def __init__(self, page, heading, folder):
        text = sections(page)[heading] if heading else (DOCS / page).read_text()
        self.steps = [Step(*found) for found in EXAMPLE.findall(text)]
        self.log_path, self._running = folder / "terminal.log", None

    def _next(self, changes):
        step = self.steps.pop(0)
        code = step.code
        for word, value in changes.items():
            assert word in code
            code = code.replace(word, str(value))
        assert not REAL_VENDOR.search(code), "a test may reach only a stand-in"
        return step._replace(code=code)

    def type(self, changes=None, *, status=0):
        """Runs the next example, replacing its placeholders as `changes` says, and checks its output.

        An example that only reads is repeated until the service has caught up. An example that sends runs once.
        """
        step = self._next(changes or {})
        tries = []

        def is_as_shown():
            exit_status, printed = step.run()
            tries.append(printed)
            return exit_status == status and shows(step.shown, printed)

        try:
            assert is_as_shown() if "halts send" in step.code else eventually(is_as_shown, timeout=40)
        except AssertionError as error:
            error.add_note(f"{step.code}\nThe page shows:\n{step.shown}\nIt printed:\n{tries[-1]}")
            raise
        return tries[-1]

    def start(self, changes=None):
        """Starts the next example and leaves it running, as in a second terminal."""
        (command,) = self._next(changes or {}).commands()
        with self.log_path.open("w") as log:
            self._running = processes.Process(command, stderr=log)

    def interrupt(self):
        """Sends Ctrl-C to the running example, and returns its exit status."""
        running, self._running = self._running, None
        if running:
            running.send_signal(signal.SIGINT)
            return running.wait(timeout=30)
        return None
