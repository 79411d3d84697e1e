"""The archive: a file for each trade date, with the events that a service applied. Start reading at `lines.py`."""

from halts.store.archive.lines import OWN_LINES, Heading, read
from halts.store.archive.writer import Archive
from halts.store.position import CommitPosition, Part

__all__ = ["OWN_LINES", "Archive", "CommitPosition", "Heading", "Part", "read"]
