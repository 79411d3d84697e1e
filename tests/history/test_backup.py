"""The history's part of `halts archive backup`."""

from contextlib import closing

from halts.history.backup import back_up
from halts.history.database import Database, reading


def test_a_backup_has_the_parquet_files_and_the_rows_of_an_open_database(tmp_path):
    folder, copy = tmp_path / "data", tmp_path / "copy"
    with closing(Database(folder, create=True)) as database:
        (folder / "leaders").mkdir()
        for day in ("2026-10-13", "2026-10-14"):
            database._connection.execute("INSERT INTO days VALUES (?, 1)", [day])
            (folder / "leaders/2026-10-13.parquet").write_text(day * len(database.days()))
            back_up(folder, copy)
            with reading(copy) as copied:
                assert copied.days() == database.days()
            assert (copy / "leaders/2026-10-13.parquet").read_text() == day * len(database.days())
