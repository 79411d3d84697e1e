import pytest

from halts.readers.prices.formats import delimited
from tests.readers.price_files import load


@pytest.fixture
def read(tmp_path):
    def read(content, name="spx.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **options)

    return read


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 300)
