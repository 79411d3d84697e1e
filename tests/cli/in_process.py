"""Runs the `halts` command inside the test's process, which saves starting Python and importing Halts each time."""

import gc
import io
import sys
from subprocess import CompletedProcess
from unittest.mock import patch

from halts.cli import main


def run(*arguments, input=""):
    """Like `tests.servers.run`. Not for `serve`, `demo` or `feed`, which change signal handlers and logging."""
    argv, thresholds, code = ["halts", *map(str, arguments)], gc.get_threshold(), 0
    stdin, stdout, stderr = (
        io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", write_through=True) for text in (input, "", "")
    )
    with patch.multiple(sys, argv=argv, stdin=stdin, stdout=stdout, stderr=stderr):
        try:
            main()
        except SystemExit as error:
            code = error.code or 0
        finally:
            gc.set_threshold(*thresholds)  # main() changes them.
    return CompletedProcess(argv, code, stdout.buffer.getvalue().decode(), stderr.buffer.getvalue().decode())
