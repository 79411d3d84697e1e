"""Runs the earlier releases of Halts, which it unpacks from this repository's history."""

import io
import json
import subprocess
import sys
import zipfile
from contextlib import contextmanager

from tests import processes
from tests.conftest import ROOT, missing
from tests.stored import program

# The commit of each release, by its number. Releases 1 and 2 both give their version as 0.1.0.
COMMITS = {
    1: "56e490920c9816dc889216e2e67aa910f481e25e",
    2: "f567ead6577246257d9b05a0b36409ad8682f0e7",
}


class Release:
    """Calling a release with a Python expression evaluates that in `program.py`, under the release's own code."""

    def __init__(self, number, folder, interpreter):
        self.number, self.folder, self._interpreter = number, folder, interpreter
        self.halts = [*interpreter.args, "halts"]

    def __call__(self, expression):
        print(expression, file=self._interpreter.stdin, flush=True)
        answer = json.loads(self._interpreter.stdout.readline())
        assert "error" not in answer, f"in release {self.number}: {answer['error']}"
        return answer["value"]

    def run(self, *arguments):
        """The output of one of the release's commands, which must succeed."""
        command = [*self.halts, *arguments]
        return processes.run(command, stdout=subprocess.PIPE, text=True, timeout=120, check=True).stdout


@contextmanager
def unpacked(number, folder):
    """The release runs from its source files, because building a package of it would need a package index."""
    try:
        files = subprocess.check_output(["git", "archive", "--format=zip", COMMITS[number]], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        missing(f"git, and a clone that has the commit {COMMITS[number][:7]}")
    zipfile.ZipFile(io.BytesIO(files)).extractall(folder)
    command = [sys.executable, program.__file__, str(folder)]
    with (
        processes.forking(command, folder),
        processes.Process(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as interpreter,
    ):
        yield Release(number, folder, interpreter)
