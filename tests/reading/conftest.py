import io

import pytest

import bayesrepair as br


@pytest.fixture(scope="session")
def read():
    """Read a file's content, given as text or bytes."""

    def read(content, **options):
        return br.read(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read


@pytest.fixture(scope="session")
def clean():
    """The fleet that most examples spell in some other way."""
    return br.Fleet.from_times({"A": [50.5, 1840], "B": [], "C": [700]}, end={"A": 2000, "B": 1500, "C": 900})
