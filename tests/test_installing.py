import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, bayesrepair; print({'pymc', 'matplotlib', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize("form", ["wheel", "git"])
def test_an_installed_copy_runs_outside_the_checkout(form, tmp_path):
    def run(*command, **options):
        return subprocess.check_output(command, text=True, cwd=tmp_path, **options)

    if subprocess.call([sys.executable, "-m", "pip", "--version"]):
        pytest.skip("this environment has no pip")
    if form == "git" and not (shutil.which("git") and (ROOT / ".git").exists()):
        pytest.skip("this is not a git checkout")
    pip, source = [sys.executable, "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if form == "wheel":
        run(*pip, "wheel", "--no-deps", ROOT)
        (source,) = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-deps", "--target", "site", source)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert str(tmp_path) in run(
        sys.executable, "-c", "import bayesrepair; print(bayesrepair.__file__)", env=environment
    )
    arguments = ["fit", "valve_seats", "--engine", "exact", "--json", "--report", "out.html"]
    assert (
        json.loads(run(sys.executable, "-m", "bayesrepair", *arguments, env=environment))["n_failures"] == 48
    )
    assert (tmp_path / "site/bayesrepair/py.typed").exists() and (tmp_path / "out.html").exists()


def test_the_priors_can_be_the_first_name_used():
    subprocess.run([sys.executable, "-c", "import bayesrepair as br; br.priors.Gamma(1, 1)"], check=True)
