import pytest

from tests.feeds.conftest import desk  # noqa: F401
from tests.manual.reader import Reader


@pytest.fixture
def read(tmp_path):
    """A function that opens a page of the manual, or one section. The test fails unless it runs every example there."""
    readers = []

    def read(page, heading=None):
        readers.append(Reader(page, heading, tmp_path))
        return readers[-1]

    yield read
    for reader in readers:
        reader.interrupt()
    assert [step.code for reader in readers for step in reader.steps] == []
