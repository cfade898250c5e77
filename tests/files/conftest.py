import pytest

import adjformula as adj


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **arguments):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return adj.read_table(tmp_path / name, **arguments)

    return read
