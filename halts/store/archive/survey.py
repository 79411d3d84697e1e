"""What each archive folder holds of the latest state, and what it shows to be missing."""

from pathlib import Path
from typing import NamedTuple

from halts.store.archive import files, receipts
from halts.store.archive.lines import Commit, CutShortError, DamageError
from halts.store.position import CommitPosition


class Folder(NamedTuple):
    path: Path
    file: Path | None  # The file that holds `last`.
    last: Commit | None  # The latest commit that can be read.
    receipt: CommitPosition | None
    damage: dict[Path, DamageError]  # In the receipt, in `file` and in any later file.

    @property
    def latest(self) -> CommitPosition | None:
        """The latest commit that the folder's instance is known to have seen."""
        position = self.last.position if self.last else None
        return position if position and (not self.receipt or position.includes(self.receipt)) else self.receipt

    @property
    def is_whole(self) -> bool:
        """A last write that a crash cut short is not damage if there is a receipt to show whether it mattered."""
        return all(self.receipt and isinstance(each, CutShortError) for each in self.damage.values())

    def ignoring_receipt_damage(self) -> "Folder":
        return self._replace(damage={at: each for at, each in self.damage.items() if at != receipts.path_of(self.path)})

    def describe(self) -> str:
        """A clause that says what is wrong with the folder, or else how far the folder goes."""
        if self.damage:
            return "; ".join(map(str, self.damage.values()))
        held = f"{self.file} ends at commit {self.last.position.number}" if self.last else f"{self.path} has no archive"
        if self.receipt and not (self.last and self.last.position.includes(self.receipt)):
            line = f", line {self.last.line}" if self.last else ""
            return f"{held}{line}, but {receipts.path_of(self.path)} shows that commit {self.receipt.number} was made"
        return held


def survey(folder: Path, kind: str) -> Folder:
    """Check the folder's files from the latest date back, as far as one with a commit on the `kind` of clock."""
    is_live, receipt, receipt_path = kind == "--clock wall", None, receipts.path_of(folder)
    damage: dict[Path, DamageError] = {}
    try:  # The receipt is read first, since a running instance may move it past what the files held a moment ago.
        receipt = receipts.read(folder) if is_live else None
    except DamageError as error:
        damage[receipt_path] = error
    for path in reversed(files.day_files(folder)):
        last, found = files.scan(path, lambda commit: commit.position.kind == kind)
        if found:
            damage[path] = found
        if last:
            if is_live and last.has_checksum and not receipt:
                damage.setdefault(receipt_path, DamageError(f"{receipt_path}: the receipt is missing"))
            return Folder(folder, path, last, receipt, damage)
    return Folder(folder, None, None, receipt, damage)
