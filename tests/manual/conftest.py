import os
import shlex

import pytest

from tests.feeds.conftest import desk  # noqa: F401
from tests.manual.reader import Reader
from tests.servers import HALTS


@pytest.fixture
def read(tmp_path, monkeypatch):
    """A function that opens a page of the manual, or one section. The test fails unless it runs every example there."""
    command = tmp_path / "bin" / "halts"
    command.parent.mkdir()
    command.write_text(f'#!/bin/sh\nexec {shlex.join(HALTS)} "$@"\n')
    command.chmod(0o755)
    monkeypatch.setenv("PATH", str(command.parent), prepend=os.pathsep)
    readers = []

    def read(page, heading=None):
        readers.append(Reader(page, heading, tmp_path))
        return readers[-1]

    yield read
    for reader in readers:
        reader.interrupt()
    assert [step.code for reader in readers for step in reader.steps] == []
