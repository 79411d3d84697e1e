"""`halts archive verify` and `halts archive backup`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from halts.errors import HaltsError, InputError
from halts.parsing import printable

app = typer.Typer(help="Check or back up a service's archives.", no_args_is_help=True, rich_markup_mode=None)


def _folders(path: Path | None) -> list[Path]:
    """The archive folders that a path stands for. It may be a data folder, its `archive`, or one instance's folder."""
    from halts.store.archive import files, receipts
    from halts.store.discovery import default_data_dir

    path = (path or Path(os.environ.get("HALTS_DATA_DIR") or default_data_dir(live=True))).expanduser().resolve()
    for candidates in ([path], files.folders_in(path / "archive"), files.folders_in(path)):
        if found := [each for each in candidates if files.day_files(each) or receipts.path_of(each).exists()]:
            return found
    raise InputError(f"{path}: no archive is there")


@app.command()
def verify(
    paths: Annotated[list[Path] | None, typer.Argument(help="Files or folders. Default: the data folder.")] = None,
) -> None:
    """Find any changed, missing or cut line. Exits with status 1 if there is one."""
    from halts.store.archive.verify import verify_files, verify_folder

    single = sorted(path for path in paths or () if path.is_file())
    others = [path for path in paths if path not in single] if paths else [None]
    checks = [verify_files([path for path in single if path.parent == at]) for at in sorted({p.parent for p in single})]
    faults = 0
    for findings in [*checks, *(verify_folder(folder) for path in others for folder in _folders(path))]:
        for is_whole, text in findings:
            typer.echo(f"{'ok     ' if is_whole else 'DAMAGED'}  {printable(text)}")
            faults += not is_whole
    if faults:
        raise HaltsError("the archive is not whole; see docs/runbook.md#a-refused-start")
    typer.echo("The archive is whole.")


@app.command()
def backup(
    target: Annotated[Path, typer.Argument(help="The folder to copy to. It can serve as a data folder.")],
    data_dir: Annotated[Path | None, typer.Option(help="Default: as for `halts serve`.", show_default=False)] = None,
) -> None:
    """Copy the archives and the history, even while the service runs, and verify the archives' copy."""
    from halts.history.backup import back_up as back_up_history
    from halts.store.archive.verify import back_up

    folders, target = _folders(data_dir), target.resolve()
    if any(folder.parent == target / "archive" for folder in folders):
        raise InputError(f"{target}: that is the data folder itself")
    # The history is copied first, so that it never runs ahead of the state that the archives restore.
    for history in sorted(path for path in (folders[0].parent.parent / "history").glob("*") if path.is_dir()):
        back_up_history(history, target / "history" / history.name)
    for folder in folders:
        back_up(folder, target / "archive" / folder.name)
    verify([target])
