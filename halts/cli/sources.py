"""The arguments and flags with which a command names its input."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from halts.replay.file_options import names_file


@contextmanager
def as_file(source: str) -> Iterator[str]:
    """A pipe is copied to a file first, since its kind must be seen before it is read."""
    try:
        is_pipe = source == "-" or Path(source).is_fifo()
    except OSError:
        is_pipe = False
    if not is_pipe:
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="halts-") as folder:
        path = Path(folder, "stdin")
        with path.open("wb") as copy, sys.stdin.buffer if source == "-" else Path(source).open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        yield str(path)


@contextmanager
def as_files(sources: list[str]) -> Iterator[list[str]]:
    with ExitStack() as stack:
        yield [stack.enter_context(as_file(source)) for source in sources]


def by_file(flags: dict[str, list[str] | None], sources: list[str], paths: list[str]) -> dict[str, Any]:
    """Each flag's values by their files, with "" for the rest. `paths` are where the sources are read from."""
    copies = dict(zip(sources, paths, strict=True))
    files = [Path(name) for source in sources for name in (source, source.partition("=")[2]) if name]

    def split(word: str) -> tuple[str, str]:
        # Tickers like ES=F, and the files named after them, have the sign too.
        for sign in re.finditer("=", word):
            file = word[: sign.start()]
            if re.search(r"\.[a-z]\w+$", file) or any(names_file(file, path) for path in files):
                return copies.get(file, file), word[sign.end() :]
        return "", word

    return {name: dict(map(split, words)) for name, words in flags.items() if words}


def prior_closes(words: list[str] | None) -> dict[str, str]:
    return {symbol: price for symbol, _, price in (word.rpartition("=") for word in words or ())}
