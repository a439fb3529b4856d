"""Real exports, from `check` to a forecast, with no option that a message did not name."""

import json
import os
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from bayesrepair.cli.app import make_app

# For each export: the options taken from each message in turn, then the systems and the failures.
STEPS = {
    "lanl_outages": ([['--columns "date=Prob Started"', "--columns system=nodenum"]], 3, 597),
    "alpine_disks": (
        [['--columns "system=Rack id"', "--columns failures="], ["--log-start 2019-01-04"]],
        39,
        600,
    ),
    "car_claims": (
        [
            ["--columns time=Mil", "--columns system=No"],
            ["--never-failed 267", "--end 3000"],
        ],
        439,
        274,
    ),
    "kitchener_breaks": (
        [
            [
                "--columns date=INCIDENT_DATE",
                '--where "STATUS!=CANCELLED"',
                "--where BREAK_TYPE=MAIN",
                "--log-start 1985-01-01",
                "--columns in_service=",
            ]
        ],
        1364,
        2706,
    ),
}
OWN_KNOWLEDGE = ("--never-failed 267", "--end 3000", "--log-start 1985-01-01")


@pytest.fixture
def run():
    folder = os.environ.get("BAYESREPAIR_EXPORT_DATA")
    if not folder:
        pytest.skip("BAYESREPAIR_EXPORT_DATA is not set")

    def run(command, name, options):
        arguments = [command, str(Path(folder, f"{name}.csv")), *shlex.split(" ".join(options))]
        return CliRunner().invoke(make_app(), arguments, catch_exceptions=False)

    return run


@pytest.mark.parametrize("name", STEPS)
def test_from_check_to_a_forecast(run, name):
    steps, systems, failures = STEPS[name]
    options = []
    for step in steps:
        message = run("check", name, options).stdout
        assert all((option.split()[0] if option in OWN_KNOWLEDGE else option) in message for option in step)
        options += step
    assert run("check", name, options).exit_code == 0
    result = run("forecast", name, [*options, "--horizon 100 --engine exact --seed 1 --json"])
    data = json.loads(result.stdout)
    assert (result.exit_code, data["n_systems"], data["n_failures"]) == (0, systems, failures)


def test_pipes_far_older_than_their_log(run):
    options = [
        "--columns date=INCIDENT_DATE --columns in_service=ASSET_YEAR_INSTALLED --where STATUS!=CANCELLED"
    ]
    message = run("check", "kitchener_breaks", options).stdout
    assert (
        "log seems younger" in message and "--log-start 1997-01" in message and "--skip-bad-rows" in message
    )
    options.append("--log-start 1997-01-01 --skip-bad-rows --json")
    account = json.loads(run("check", "kitchener_breaks", options).stdout)["account"]
    assert account["rows"] == 2766 == sum(account["used"].values()) + sum(account["left_out"].values())
    assert (
        run("forecast", "kitchener_breaks", [*options, "--horizon 365 --engine exact --seed 1"]).exit_code
        == 0
    )
