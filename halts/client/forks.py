"""Repairs clients and senders in a forked child, which inherits their state and locks but none of their threads."""

import os
from abc import ABC, abstractmethod
from weakref import WeakSet


class ForkAware(ABC):
    def _watch_for_forks(self) -> None:
        _started.add(self)

    @abstractmethod
    def _after_fork(self) -> None:
        """Runs in the child, before `fork` returns. It must not wait on any inherited lock."""


_started: WeakSet[ForkAware] = WeakSet()


def _repair_all() -> None:
    for each in list(_started):
        each._after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_repair_all)
