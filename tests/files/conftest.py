import pytest


@pytest.fixture
def write(tmp_path):
    """Saves text or bytes, and gives the path."""

    def saved(content, name="file.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved
