"""Every result prints, shows in a notebook, pickles, gives strict JSON and can be reported."""

import json
import pickle
import re
from functools import cache

import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair._common.discovery import import_all
from bayesrepair._common.results import Result
from bayesrepair.decisions.targets import Targets

from kinds import fleet_for
from sbc import calibrate, standard_cases

pytestmark = pytest.mark.filterwarnings("ignore::bayesrepair.AnalysisWarning")
FLEET = fleet_for("power_law")
CARS = br.datasets.load("racing_cars")
CAR = br.Diagram(br.Series(*sorted(set(CARS.to_frame()["component"].dropna()) - {""})))
GROWTH, MODES = br.datasets.load("test_find_test"), {"A": "A"} | {f"BD{j}": 0.7 for j in range(1, 17)}
TARGET, PLAN = {"mtbf": 500, "confidence": 0.8, "failures": 2}, {"initial": 6, "goal": 11, "length": 800}
QUICK = {"engine": "exact", "draws": 200, "seed": 1}


@cache
def post(process=None):
    return br.fit(FLEET, process, **QUICK)


@cache
def study():
    return br.small_fleet_study(truth={"beta": 1.5, "m_ref": 5}, systems=3, end=100, replicates=20, seed=1)


@cache
def sensitivity():
    return br.prior_sensitivity(FLEET, priors={"default": "default", "wider": "wider"}, draws=200, seed=1)


# One maker for each class of result. Its name is the class's.
RESULTS = {
    "Posterior": post,
    "RowAccount": lambda: br.check_data(FLEET.to_frame()).account,
    "DataCheck": lambda: br.check_data(FLEET.to_frame()),
    "FleetAnalysis": lambda: br.analyse(FLEET, engine="exact", seed=1),
    "GroupAnalysis": lambda: br.analyse(FLEET, by="site", seed=1),
    "Diagnostics": lambda: post().diagnostics,
    "CrossCheck": lambda: post().cross_check(),
    "Trend": lambda: post().trend(),
    "ClassicalFit": lambda: br.mle.fit(FLEET, br.Hierarchical()),
    "Forecast": lambda: br.forecast(post(), 200, periods=2, seed=1),
    "Outlook": lambda: br.outlook(FLEET, seed=1),
    "Monitor": lambda: br.monitor(FLEET, seed=1),
    "Backtest": lambda: br.backtest(FLEET, seed=1),
    "Budget": lambda: br.budget(br.forecast(post(), 200, periods=2, seed=1), repair_cost=[1, 5]),
    "Availability": lambda: br.availability(post(), 200, target=0.9, repair_time=5, seed=1),
    "ModeRanking": lambda: br.rank_modes(br.forecast(br.mle.fit(CARS), 200, seed=1)),
    "NextFailure": lambda: br.next_failure(post()),
    "Overhaul": lambda: br.optimal_overhaul(post(), 1, 4),
    "Replacement": lambda: br.replacement(post(), 500, count=2, price=3, repair_cost=1, seed=1),
    "Spares": lambda: br.spares(post(), 100, seed=1),
    "Warranty": lambda: br.warranty(post(), 300, repair_cost=1, seed=1),
    "LongestMission": lambda: br.longest_mission(post(), 0.9),
    "GreatestAge": lambda: br.greatest_age(post(), 0.9, 10),
    "MtbfTarget": lambda: br.mtbf_target(post(), 50),
    "Targets": lambda: Targets({"mtbf_target": br.mtbf_target(post(), 50)}, post()),
    "GoodnessOfFit": lambda: br.goodness_of_fit(post(), replicates=19, seed=1),
    "PredictiveCheck": lambda: br.predictive_check(post(), replicates=50, seed=1),
    "BreakProbabilities": lambda: br.break_probabilities(FLEET.select(FLEET.systems[0]), seed=1),
    "ChangeTest": lambda: br.mle.change_test(FLEET, br.Piecewise([500]), replicates=19, seed=1),
    "Segments": lambda: br.segments(br.mle.fit(FLEET, br.Piecewise([500]))),
    "SystemComparison": lambda: br.compare_systems(post(br.Hierarchical())),
    "RateRatios": lambda: br.rate_ratios(br.mle.fit(FLEET, br.WithCovariates(br.PowerLaw(), ["site"]))),
    "AndersenGill": lambda: br.mle.andersen_gill(FLEET, ["site"]),
    "Seasonality": lambda: br.seasonality(br.mle.fit(fleet_for("with_calendar"), br.WithCalendar(season=1))),
    "Significance": lambda: br.mle.equal_rates_test(FLEET, seed=1),
    "FirstLook": lambda: br.mle.first_look(FLEET, seed=1),
    "MCFDifference": lambda: br.mle.mcf_difference(FLEET, by="site"),
    "RenewalFit": lambda: br.mle.fit_renewal(FLEET),
    "RenewalRanking": lambda: br.mle.rank_renewal(FLEET, ["weibull", "exponential"]),
    "ComponentFits": lambda: br.fit_components(CARS, CAR, **QUICK),
    "DiagramSimulation": lambda: br.simulate_diagram(
        br.Diagram(br.Series("a"), lives={"a": br.Life(shape=2, scale=50)}), [40], histories=4000, seed=1
    ),
    "FiveMethods": lambda: br.five_methods(FLEET, [500], **QUICK),
    "Study": study,
    "StudyPlan": lambda: study().plan(0.8),
    "Calibration": lambda: calibrate(
        standard_cases()["power law, mixed censoring"], 20, engine="exact", draws=50, seed=1
    ),
    "Sensitivity": sensitivity,
    "History": lambda: br.priors_from({"<old>": post()}, level=True, seed=1),
    "DemonstrationTest": lambda: br.demonstration_test(**TARGET, prior="Between(0.001, 0.004)"),
    "Demonstrated": lambda: br.demonstration_test(**TARGET).outcome(1),
    "MtbfBounds": lambda: br.mle.mtbf_bounds(GROWTH),
    "TimeToGoal": lambda: br.time_to_goal(post(), 500),
    "CrowExtended": lambda: br.mle.growth_projection(GROWTH, MODES),
    "GrowthProjection": lambda: br.growth_projection(GROWTH, MODES, goal=14, seed=1),
    "IdealisedPlan": lambda: br.growth_plan(**PLAN, first_phase=100),
    "Pm2Plan": lambda: br.growth_plan(**PLAN, addressed=0.9, effectiveness=0.7),
    "GrowthProgress": lambda: br.growth_progress(br.mle.fit(GROWTH), RESULTS["Pm2Plan"]()),
    "TippingPoint": lambda: sensitivity().tipping_point,
}
QUICK_ONES = ("Posterior", "ClassicalFit", "Forecast", "Trend", "RenewalRanking")


def descendants(kind):
    return {found for child in kind.__subclasses__() for found in (child, *descendants(child))}


def test_no_result_is_missing():
    for name in br.__all__:
        getattr(br, name)
    import_all("bayesrepair.report.pages")
    leaves = {kind for kind in descendants(Result) if not kind.__subclasses__()}
    assert {kind.__name__ for kind in leaves if kind.__module__.startswith("bayesrepair")} <= set(RESULTS)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK_ONES)) for name in RESULTS]
)
def test_a_result_does_all_that_results_do(name, tmp_path):
    result = RESULTS[name]()
    assert type(result).__name__ == name
    text, content = repr(result), result.to_dict()
    assert len(text) > 20 and "<p>" in result._repr_html_()
    written = json.dumps(content, allow_nan=False)
    assert content and json.loads(written) == content
    assert not re.search(r" at 0x|<xarray|\\n", written)  # nothing has fallen back on its printed form
    again = pickle.loads(pickle.dumps(result))
    assert (repr(again), again.to_dict()) == (text, content)
    br.write_report(result, tmp_path / "report.html")
    assert "<h1>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def report(result, tmp_path, **options):
    br.write_report(result, tmp_path / "report.html", **options)
    return re.sub(
        r"<img[^>]*>|<style>.*?</style>", "", (tmp_path / "report.html").read_text("utf-8"), flags=re.S
    )


def test_tables_can_be_reported(tmp_path):
    ranking = br.compare({"curved": br.mle.fit(FLEET), "flat": br.mle.fit(FLEET, br.ConstantRate())})
    mcf = br.mle.mcf(FLEET, [400, 800])
    trend = br.mle.trend_test(br.Fleet.from_times([60, 80, 90, 95, 98, 99], end=100))
    text = report([ranking, mcf, trend, pd.DataFrame({"<b>": [1]})], tmp_path)
    assert "curved&#39; " in text and "The failure rate is rising" in text and "&lt;b&gt;" in text
    assert f"{mcf['mcf'].iloc[-1]:.3g} for each system by age 800" in text


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: post(br.Hierarchical()),
        lambda: br.mle.fit(FLEET, br.Piecewise([500])),
        lambda: br.mle.fit(FLEET, br.WithCovariates(br.PowerLaw(), ["site"])),
        lambda: br.mle.fit_renewal(FLEET),
        lambda: br.forecast(post(), 200, level=0.77, seed=1),
    ],
)
def test_every_section_of_a_report_follows_the_level(make, tmp_path):
    text = report(make(), tmp_path, level=0.77)
    assert "77%" in text and not re.search(r"90%(:| [a-z])|hold 90%", text)


def test_a_report_does_not_pretend_to_another_level(tmp_path):
    with pytest.raises(br.DataError, match=r"Make it again with level=0\.8"):
        report(br.forecast(post(), 200, seed=1), tmp_path, level=0.8)
