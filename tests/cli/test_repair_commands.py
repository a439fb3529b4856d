"""The commands, pictures and reports of failure modes, budgets and availability."""

import json
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app

from repair_logs import steady

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
MLE = "pump_orders --process by_mode --engine mle --seed 1"


def answer(line):
    result = CliRunner().invoke(make_app(), [*shlex.split(line), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return br.mle.fit(br.datasets.load("pump_orders"), br.ByMode())


def test_modes_and_their_spares(fit):
    found = answer(f"modes {MLE} --horizon 52weeks --rank-by downtime --csv modes.csv")
    table = br.rank_modes(br.forecast(fit, 364, seed=1), "downtime").table
    assert found["growing"] == ["bearing"] and found["unit"] == "days"
    pd.testing.assert_frame_equal(pd.read_csv("modes.csv", index_col="mode"), table, check_index_type=False)
    assert answer(f"spares {MLE} --lead-time 364 --mode seal")["stock"] == table.loc["seal", "stock"]


def test_budget(fit):
    found = answer(
        f"budget {MLE} --horizon 2025-12-31 --periods quarter --confidence 0.8 --discount-rate 0.05"
    )
    plan = br.budget(br.forecast(fit, "2025-12-31", periods="quarter", seed=1), 0.8, discount_rate=0.05)
    assert found["amount"] == plan.amount and found["table"][0]["period"] == "2025-Q1"


def test_the_outlook_answers_beside_a_default_process_that_does_not_fit():
    fleet = br.Fleet.from_times({"a": np.linspace(1, 99, 60), "b": [50], "c": [20, 70]}, end=100)
    fleet.to_frame().to_csv("log.csv", index=False)
    line = "spares log.csv --lead-time 20 --seed 1"
    assert answer(f"{line} --engine mle")["outlook"]["stock"] == answer(f"{line} --process outlook")["stock"]
    assert "outlook" not in answer(f"{line} --engine mle --process power_law")


def test_a_warranty_by_month_and_a_partial_overhaul():
    answer(f"warranty {MLE} --period 90 --sales 3 --sales 5 --csv months.csv")
    assert pd.read_csv("months.csv")["sold"].tolist() == [3, 5, 0, 0, 0]
    found = answer(f"overhaul {MLE} --overhaul-cost 2000 --leaves 0.3 --discount-rate 0.04")
    assert found["yearly_saving"] == found["by_cost_ratio"][2]["yearly_saving"] > 0


def test_a_forecast_by_month_writes_months():
    answer(f"forecast {MLE} --horizon 2025-03-31 --periods month --csv out.csv")
    assert pd.read_csv("out.csv")["period"].tolist() == ["2025-01", "2025-02", "2025-03"]


def test_availability_from_the_outlook():
    found = answer("availability pump_orders --process outlook --horizon 90 --target 0.99 --seed 1")
    assert found["clock"] == "calendar" and 0 < found["probability"] < 1 and len(found["table"]) == 8
    assert found["availability"]["lower"] < found["promise"] < found["availability"]["median"]


def test_downtime_in_hours_beside_a_meter_in_km():
    rows = "system,km,event,date,downtime (h)\nA,0,start,2024-01-01,\n"
    rows += "".join(f"A,{1000 * i},failure,2024-01-{1 + 10 * i:02},12\n" for i in (1, 2))
    rows += "A,3000,end,2024-01-31,"
    Path("bus.csv").write_text(rows, encoding="utf-8")
    fit = br.mle.fit(br.read("bus.csv", unit="km"), br.ConstantRate())
    result = br.availability(fit, 300_000, seed=1)
    assert result.unit == br.forecast(fit, 10, seed=1).downtime.attrs["units"] == "hours"
    assert result.observed["estimate"] == pytest.approx(29 / 30)
    assert result.draws.mean() == pytest.approx(29 / 30, abs=3e-4)
    with pytest.raises(br.DataError, match="no share of time follows"):
        br.availability(fit, 1000, clock="running")


def test_pictures_show_the_answers(fit):
    future = br.forecast(fit, 365, seed=1)
    ranking, plan = br.rank_modes(future, "cost"), br.budget(future)
    ax = br.plots.modes(ranking, most=3)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(ranking.table.index[:3])
    assert sorted(bar.get_width() for bar in ax.patches) == sorted(ranking.table["cost"][:3])
    assert br.plots.budget(plan).lines[1].get_xydata().tolist() == [[plan.amount, 0.9]]
    result = br.availability(fit, 365, target=0.985, seed=1)
    x, y = br.plots.availability(result).lines[0].get_data()
    assert np.interp(0.985, x, y) == pytest.approx(result.probability, abs=0.01)
    # The modes' observed steps add up to the fleet's mean cumulative function.
    steps = br.plots.mode_curves(ranking, most=99).lines[1::2]
    total = br.mle.mcf(fit.fleet, fit.fleet.max_age)["mcf"].item()
    assert sum(line.get_ydata()[-1] for line in steps) == pytest.approx(total)


def test_a_mode_s_name_stays_text():
    fit = br.mle.fit(steady(9, 100, mode=["<b>$x^$", "=1+1"]), br.ByMode())
    br.write_report(br.rank_modes(br.forecast(fit, 10, seed=1)), "out.html")
    page = Path("out.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$x^$" in page and "<b>$" not in page and page.count("<img") == 2
