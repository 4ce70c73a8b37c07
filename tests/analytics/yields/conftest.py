import pytest

from affinery.analytics.yields import read_yields


@pytest.fixture
def write(tmp_path):
    """Save text or bytes to a file, and return its path."""

    def save(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    """Read text or bytes as a yield file."""
    return lambda content, name="data.csv", **options: read_yields(write(content, name), **options)
