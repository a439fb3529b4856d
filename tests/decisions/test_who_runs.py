"""Retired systems, planned services, and forecasts that run away."""

import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.data.fleet import with_retired

from repair_logs import marked, near, steady

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
FLEET = steady(10, 100, systems=3, unit="days", cost=5, downtime=0.1, mode=["a", "b"])
FIT = br.mle.fit(with_retired(FLEET, ["1"]), br.ConstantRate())


def test_every_answer_leaves_out_a_retired_system_and_says_so():
    future = br.forecast(FIT, 50, seed=1)
    assert future.system_table()["mean"].to_dict() == pytest.approx({"0": 5, "2": 5})
    answers = [
        future,
        br.budget(future),
        br.rank_modes(future),
        br.spares(FIT, 50),
        br.availability(FIT, 50, seed=1),
        br.next_failure(FIT),
        br.warranty(FIT, 150, units=0, cover_fleet=True, seed=1),
    ]
    for answer in answers:
        assert "2 systems" in repr(answer) and "leaves out 1 retired system (1)" in repr(answer)


@pytest.mark.parametrize(
    ("horizon", "systems", "running"),
    [
        (50, ["1"], "1"),
        ([5, 5, 5], None, "012"),
        ([5, 5], None, "02"),
        ({"0": 5, "1": 5, "2": 5}, None, "012"),
        (pd.Series({"0": 5, "2": 5}), None, "02"),
    ],
)
def test_a_retired_system_runs_if_it_is_named_or_has_a_horizon(horizon, systems, running):
    future = br.forecast(FIT, horizon, systems=systems, seed=1)
    assert "".join(future.system_table().index) == running
    assert ("retired" in repr(future)) == (running == "02")


def test_a_fleet_of_retired_systems_has_no_future():
    with pytest.raises(br.DataError, match="all are retired"):
        br.forecast(br.mle.fit(FIT.fleet.select("1")), 50)


def test_a_forecast_follows_a_service_schedule():
    """With q = 1 and M(v) = v² / 100, the failures between services are differences of M."""
    rows = pd.DataFrame({"system": "A", "time": [10, 30, 40], "event": ["failure", "pm", "end"]})
    fit = br.mle.fit(br.read(rows), br.Kijima(pm=0.5), fixed={"beta": 2, "eta": 10, "q": 1})

    def failures(*runs):
        return sum(end**2 - start**2 for start, end in runs) / 100

    # The virtual age is 25 now, and the next service is due in 10.
    future = br.forecast(fit, 40, periods=2, service_every=20, seed=1)
    assert near(future.by_period[..., 0], failures((25, 35), (17.5, 27.5)))
    assert near(future.total, failures((25, 35), (17.5, 37.5), (18.75, 28.75)))
    assert near(br.forecast(fit, 10, service_every=5, leaves=0, seed=1).total, failures((0, 5), (0, 5)))
    with pytest.raises(br.DataError, match="Fit Kijima"):
        br.forecast(FIT, 10, service_every=5)


def test_failures_at_the_very_end_give_no_absurd_figure(tmp_path):
    fleet = marked(br.Fleet.from_times([99.9] * 4 + [100] * 3, end=100), cost=5)
    for fit in (br.fit(fleet, engine="exact", draws=100, seed=1), br.mle.fit(fleet)):
        with pytest.warns(br.AnalysisWarning, match="runs away"):
            future = br.forecast(fit, 50, seed=1)
        assert "no useful bound" in repr(future) and "e+" not in repr(future)
        br.write_report(future, tmp_path / "page.html")
        for ask, *given in [(br.budget, future), (br.spares, fit, 50), (br.warranty, fit, 150)]:
            with pytest.raises(br.EstimationError, match="runs away"):
                ask(*given)
