"""Lets a polars or pandas frame be a replay's source, by saving it to a temporary file for the usual readers."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, sep
from pathlib import Path

from halts.engine import codec
from halts.errors import InputError
from halts.readers.halt_lists.rows import looks_like_list


class FrameFiles:
    """The files last as long as this object. Messages call them frame-1, frame-2 and so on."""

    def __init__(self) -> None:
        self._folder = ""
        self._count = 0

    def name_of(self, source: object) -> str | PathLike[str]:
        if isinstance(source, str | PathLike):
            return source
        import polars as pl  # polars is slow to import.

        from halts.history.frames import as_polars, is_pandas

        if not (isinstance(source, pl.DataFrame) or is_pandas(source)):
            raise InputError(f"expected a file, a bundled day or a DataFrame as a source, got {type(source).__name__}")
        if not self._folder:
            self._folder = tempfile.mkdtemp(prefix="halts-")
            weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._count += 1
        frame, path = as_polars(source), Path(self._folder, f"frame-{self._count}")
        try:
            if "type" in frame.columns and frame["type"].cast(pl.String).is_in(list(codec.EVENT_TYPES)).any():
                path.write_bytes(b"\n".join(map(_event_line, frame.iter_rows(named=True))))
            elif looks_like_list(",".join(frame.columns)):
                frame.write_csv(path)
            else:
                frame.write_parquet(path, compression="uncompressed")
        except (pl.exceptions.PolarsError, TypeError) as error:
            raise InputError(f"{path.name}: {str(error).splitlines()[0]}") from None
        return path

    def renamed(self, text: str) -> str:
        return text.replace(self._folder + sep, "") if self._folder else text

    @contextmanager
    def renaming_in_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (self.renamed(str(error)),)
            raise


def _event_line(row: dict[str, object]) -> bytes:
    return codec.encode({name: value for name, value in row.items() if value is not None})
