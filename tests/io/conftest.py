import pandas as pd
import pytest

import causaltransfer as ct


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file, and give each column as a list with None for missing."""

    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        frame = ct.read_table(path, **options)
        return {name: [None if pd.isna(v) else v for v in frame[name]] for name in frame}

    return read
