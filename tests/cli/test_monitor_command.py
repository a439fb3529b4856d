"""The command `monitor`, as a scheduled job would use it."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

from monitored import extra, fleet_of, orders

BAD = extra(2, 1050, 1080, systems=1, rate=150).assign(system=7, mode="<b>$seal$")
FLEET = fleet_of(orders(1, rate=8), BAD)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FLEET.to_frame().to_csv("log.csv", index=False)
    return lambda line: CliRunner().invoke(make_app(), line.split())


def test_an_alert_changes_the_exit_status_only_if_asked(run):
    line = "monitor log.csv --unit days --last 30days --seed 1"
    plain, strict = run(line), run(f"{line} --json --fail-on-alert --csv alerts.csv")
    assert (plain.exit_code, strict.exit_code) == (0, 4)
    alerts = json.loads(strict.stdout)["alerts"]
    assert [row["words"] for row in alerts] == pd.read_csv("alerts.csv")["words"].tolist()
    assert alerts[0]["system"] == "7" and alerts[0]["words"] in plain.stdout
    assert run("monitor valve_seats --seed 1 --fail-on-alert").exit_code == 0
    assert run("monitor valve_seats --jobs 2").exit_code == 2


def test_an_analysis_file_monitors_groups_and_writes_a_report(run, tmp_path):
    (tmp_path / "job.toml").write_text(
        'seed = 1\nreport = "out.html"\n[data]\nsource = "log.csv"\nunit = "days"\n'
        '[monitor]\nlast = 2022-11-16\nby = "site"\nfail_on_alert = true\n'
    )
    done = run("run job.toml --json")
    assert done.exit_code == 4 and json.loads(done.stdout)["monitor"]["alerts"][0]["group"] == "odd"
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4 and "&lt;b&gt;$seal$" in page and "<b>$" not in page


@pytest.mark.slow
def test_groups_run_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=1, processes=False, dashboard_address=None, protocol="inproc"
    ) as client:
        shared = br.monitor(FLEET, 30, by="site", seed=1, executor=client)
    assert shared.to_dict() == br.monitor(FLEET, 30, by="site", seed=1).to_dict()


def test_with_a_size_it_gives_the_alerts_that_analyse_points_to(run, tmp_path):
    table = FLEET.to_frame()
    table.assign(length=1 + table["system"].astype(int) % 3).to_csv("sized.csv", index=False)
    options = "sized.csv --unit days --size length --seed 1"
    found = json.loads(run(f"analyse {options} --engine exact --json").stdout)
    assert (
        found["alerts"] and json.loads(run(f"monitor {options} --json").stdout)["alerts"] == found["alerts"]
    )
    assert "bayesrepair monitor FILE --size length" in json.dumps(found)
