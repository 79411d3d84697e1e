"""The arguments and flags with which a command names its input."""

import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from halts.replay.sources.file_options import names_file


@contextmanager
def as_file(source: str) -> Iterator[str]:
    """Yield a path for the source. A pipe is copied to a temporary file, since detecting the format reads it twice."""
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


def group_by_file(flags: dict[str, list[str] | None], sources: list[str], paths: list[str]) -> dict[str, Any]:
    """Turn each flag's `[FILE=]VALUE` words into {file: value}. The key "" holds the value for all other files.

    `paths` gives the path from which each of `sources` is read, which for a pipe is a temporary copy.
    """
    copies = dict(zip(sources, paths, strict=True))
    files = [Path(name) for source in sources for name in (source, source.partition("=")[2]) if name]

    def split(word: str) -> tuple[str, str]:
        # Try every "=", because a ticker such as ES=F, or a file named after it, also contains one.
        for sign in re.finditer("=", word):
            file = word[: sign.start()]
            if re.search(r"\.[a-z]\w+$", file) or any(names_file(file, path) for path in files):
                return copies.get(file, file), word[sign.end() :]
        return "", word

    return {name: dict(map(split, words)) for name, words in flags.items() if words}


def prior_closes(words: list[str] | None) -> dict[str, str]:
    """Turn `[SYMBOL=]PRICE` words into {symbol: price}. A price with no symbol has the key ""."""
    return {symbol: price for symbol, _, price in (word.rpartition("=") for word in words or ())}
