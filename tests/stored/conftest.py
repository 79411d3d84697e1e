from contextlib import ExitStack
from functools import cache

import pytest

from tests.stored.releases import COMMITS, unpacked


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """A function from a release's number to the `Release`, which is unpacked when a test first asks for it."""
    with ExitStack() as stack:
        yield cache(lambda number: stack.enter_context(unpacked(number, tmp_path_factory.mktemp(f"release-{number}"))))


@pytest.fixture(params=COMMITS, ids="release {}".format)
def old(request, releases):
    """Each earlier release in turn."""
    return releases(request.param)
