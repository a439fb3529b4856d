import gc
import os
import sys
from pathlib import Path

import pytest

import bayesrepair as br

os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000)  # Numba's compiler otherwise spends a tenth of its time collecting garbage


def pytest_collection_modifyitems(items):
    """Run the notebooks last. Each starts a new process, which by then finds most of its models on disk."""
    items.sort(key=lambda item: ".ipynb" in item.name)


@pytest.fixture(autouse=True)
def nuts_uses_machine_code():
    """NUTS falls back to Python with only a warning, which most tests would not notice."""
    yield
    failures = getattr(sys.modules.get("bayesrepair.bayes.nuts"), "_FAILURES", set())
    count = len(failures)
    failures.clear()
    assert not count, "A model's machine code failed. The warning from bayesrepair.fit says why."


@pytest.fixture(scope="session")
def field_path():
    """The path of a field data set, which may not be redistributed with the project."""
    folder = os.environ.get("BAYESREPAIR_FIELD_DATA")
    if not folder:
        pytest.skip("BAYESREPAIR_FIELD_DATA is not set")
    return lambda name: Path(folder) / f"{name}.csv"


@pytest.fixture(scope="session")
def field(field_path):
    return lambda name: br.read(field_path(name))


@pytest.fixture
def dataset(request):
    """Load a bundled data set by name, or a field one by "field/name"."""

    def load(name):
        if name.startswith("field/"):
            return request.getfixturevalue("field")(name.removeprefix("field/"))
        return br.datasets.load(name)

    return load
