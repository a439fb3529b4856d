import io

import pytest

import bayesrepair as br
from bayesrepair._common.notes import written_for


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


@pytest.fixture(autouse=True)
def cures_as_flags():
    """Have messages give their cures as the command line does, unless a test says otherwise."""
    with written_for("command line"):
        yield
