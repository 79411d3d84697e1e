"""The pytest plugin. It is outside the `halts` package, so that a test run which never uses it imports nothing more."""

from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from halts.testing import Market


@pytest.fixture
def halts_market() -> "Market":
    """A new `halts.testing.Market`, which is open, at 10:00 in New York on 2026-10-14."""
    from halts.testing import Market

    return Market()
