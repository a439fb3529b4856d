import json
import re
import tomllib
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.dates import num2date
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.analysis import groups
from bayesrepair.analysis.history import by_machine, by_period, periods_before
from bayesrepair.analysis.period import default_horizon
from bayesrepair.cli.app import make_app
from bayesrepair.data.fleet import with_retired
from bayesrepair.report.writing import page_with

QUICK = {"engine": "exact", "seed": 1}
pytestmark = pytest.mark.filterwarnings("error::bayesrepair.AnalysisWarning", "error::RuntimeWarning")


@cache
def analysed(name):
    return br.analyse(br.datasets.load(name), 365, **QUICK)


def run(*arguments):
    return CliRunner().invoke(make_app(), list(map(str, arguments)), catch_exceptions=False)


def plant():
    rng = np.random.default_rng(1)
    times = {
        "a1": 900 * rng.random(40) ** 0.3,
        "a2": 900 * rng.random(40) ** 0.3,
        "b": rng.uniform(0, 900, 9),
    }
    fleet = br.Fleet.from_times(times | {"c": [], "d": [450]}, end=900, unit="days")
    site = pd.Categorical(["<north>", "<north>", "south", "west", None], ["<north>", "south", "west", "shut"])
    return replace(fleet, covariates=pd.DataFrame({"Site": site}, pd.Index(fleet.systems, name="system")))


def test_it_only_composes_what_exists():
    found, fleet = analysed("valve_seats"), br.datasets.load("valve_seats")
    assert found.posterior.summary().equals(br.fit(fleet, **QUICK).summary())
    assert found.forecast.interval() == br.forecast(br.outlook(fleet, seed=1), 365, seed=1).interval()
    assert found.backtest.table.loc["outlook"].equals(br.backtest(fleet, seed=1).table.loc["outlook"])
    assert "probably getting worse" in found.findings[0] and found.ok
    assert "{:.0f} to {:.0f}) failures".format(*found.forecast.interval()) in repr(found)


@pytest.mark.parametrize("name", ["valve_seats", "pump_orders"])
def test_it_answers_in_order_on_one_screen_without_parameter_names(name):
    text = repr(analysed(name))
    assert [line[3:10] for line in text.splitlines() if re.match(r"\d\. ", line)] == [
        *("Is it g", "What co", "What de", "How far", "What to")
    ]
    assert len(text.splitlines()) <= 24 and not re.search(
        r"m_ref|n_expected|\b(lam|eta|beta|inf|nan)\b", text
    )


def test_it_uses_the_columns_that_are_there_and_names_those_that_are_not():
    bare, full = analysed("valve_seats"), analysed("pump_orders")
    assert bare.budget is bare.availability is bare.modes is None
    assert "cost (for a budget), downtime (for availability), mode" in bare.findings[-1]
    text = " ".join(full.findings)
    assert "A budget of" in text and "Availability will" in text and "'bearing'" in text
    assert "More could be said" not in text


def test_the_recent_past_overrules_a_curve_that_does_not_fit():
    rng = np.random.default_rng(1)
    ages = np.r_[rng.uniform(0, 100, 40), rng.uniform(45, 75, 400)]
    found = br.analyse(br.Fleet.from_times(ages, end=100), **QUICK)
    assert found.posterior.trend().probability > 0.99
    assert "getting better" in found.findings[0] and "points the other way" in found.findings[1]
    assert "does not fit" in repr(found) and "overhaul" not in repr(found)


@pytest.mark.slow
def test_the_worst_of_many_like_systems_is_no_finding():
    def said(seed, factor=1):
        counts = np.random.default_rng(seed).poisson(3 * np.r_[factor, np.ones(59)])
        times = {f"s{i}": np.random.default_rng([seed, i]).uniform(0, 100, n) for i, n in enumerate(counts)}
        return br.analyse(br.Fleet.from_times(times, end=100), **QUICK).answers["What deserves attention?"][0]

    assert sum("by more than chance" not in said(seed) for seed in range(20)) <= stats.binom.ppf(
        0.999, 20, 0.006
    )
    assert "'s0'" in said(1, factor=8)


def with_counts(counts):
    rng = np.random.default_rng(1)
    return br.Fleet.from_times({f"s{i}": rng.uniform(0, 100, n) for i, n in enumerate(counts)}, end=100)


def test_one_bad_system_among_many_is_named():
    # The others are Poisson with mean 1 to the letter, so that the fleet's spread raises no alarm.
    others = stats.poisson.ppf((np.arange(199) + 0.5) / 200, 1).astype(int)
    found = br.analyse(with_counts([9, *others]), **QUICK)
    assert found.answers["What deserves attention?"][0].endswith("of this size: 's0' (9, against 1).")
    assert "no other departure" in found.answers["How far can this be trusted?"][0]


def test_a_forecast_that_a_short_record_leads_is_explained():
    old = {name: np.linspace(10, 990, 30) for name in "ab"}
    ends = {"a": 1000, "b": 1000, "new": 50}
    found = br.analyse(br.Fleet.from_times(old | {"new": np.linspace(1, 49, 40)}, end=ends), 50, **QUICK)
    assert "short records are now failing most" in found.answers["What comes next?"][1]
    assert "short records" not in repr(br.analyse(with_counts([30, 8, 2, 1]), **QUICK))


def test_narrow_intervals_do_not_name_more_systems():
    fleet = with_counts([30, 8, 7, 7, 5, 4, 4, 3, 3, 2, 2, 1])
    said = br.analyse(fleet, level=0.1, **QUICK).answers["What deserves attention?"][0]
    assert said.startswith("One system fails clearly") and "'s0'" in said


def test_a_trend_between_systems_does_not_suggest_an_overhaul():
    ends = dict(enumerate(np.linspace(20, 100, 12)))
    totals = {name: [(0, end, round(end**2 / 400))] for name, end in ends.items()}
    found = br.analyse(br.Fleet.from_times({name: [] for name in ends}, end=ends, counts=totals), **QUICK)
    assert found.posterior.trend().probability > 0.99
    assert "cannot tell" in found.findings[0] and "overhaul" not in repr(found)


@pytest.mark.parametrize(
    "fleet",
    [
        br.Fleet.from_times([[], []], end=100),
        br.Fleet.from_times([30]),
        br.Fleet.from_times([5, 5, 5], end=5),
        br.datasets.load("pump_counts"),
    ],
)
def test_a_thin_record_gets_an_honest_answer(fleet):
    found = br.analyse(fleet, **QUICK)
    assert "Expect" in repr(found) and not re.search(r"\b(nan|inf)\b", repr(found))
    assert fleet.n_failures or "no failure was seen" in found.findings[0]
    json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("end", "unit", "horizon"),
    [
        (4000, "days", 365),
        (600, "days", 91),
        (10, "years", 1),
        (90, "months", 12),
        (9000, "hours", 2000),
        (1, None, 0.2),
    ],
)
def test_the_default_horizon_is_round(end, unit, horizon):
    assert default_horizon(br.Fleet.from_times([], end=end, unit=unit)) == horizon


def test_a_retired_system_is_not_forecast_and_none_is_guessed():
    times = {"scrapped": [100, 990], "kept": [300, 900], "quiet": [50]}
    ends = {"scrapped": 990, "kept": 1000, "quiet": 300}
    fleet = br.Fleet.from_times(times, ends, start=np.datetime64("2020-01-01"), unit="days")
    found = br.analyse(with_retired(fleet, ["scrapped"]), **QUICK)
    assert list(found.forecast.system_table().index) == ["kept", "quiet"]
    assert repr(found).count("'scrapped'") == 2  # left out of the forecast, and ending at a failure
    assert "'quiet' ends well before the others" in repr(found)


def test_a_group_of_retired_systems_has_nothing_to_come():
    found = br.analyse(with_retired(plant().select(["a1", "b"]), ["a1"]), 100, by="Site", seed=1)
    assert found.table.index[0] == "south" and found.table.loc["<north>", "upper"] == 0
    assert found.table.loc["<north>", "beta"] > 2 and "retired" in found.table.loc["<north>", "note"]


@pytest.mark.parametrize("name", ["systems", "forecast", "note"])
def test_groups_may_be_named_like_a_column_of_the_table(name, tmp_path):
    fleet = plant().select(["b"])
    fleet = replace(fleet, covariates=pd.DataFrame({name: ["south"]}, fleet.covariates.index))
    found = br.analyse(fleet, 100, by=name, seed=1)
    br.write_csv(found.table, tmp_path / "groups.csv")
    assert found.to_dict()["table"][0][f"{name}_group"] == "south" and found.by == name


def test_groups_are_ranked_and_each_is_analysed_alone():
    found = br.analyse(plant(), 100, by="site", seed=1)
    table, alone = found.table, br.analyse(plant().select(["a1", "a2"]), 100, **QUICK)
    assert list(table.index[[0, -1]]) == ["<north>", "shut"] and table["failures"].sum() == 90
    assert tuple(table.loc["<north>", ["lower", "upper"]]) == alone.forecast.interval()
    assert found.answers["<north>"] == alone.answers and "Clearly getting worse" in found.findings[1]
    assert table.loc["(blank)", "systems"] == 1 and "no systems" in table.loc["shut", "note"]
    assert table.loc["west", "upper"] >= 0 and np.isnan(table.loc["west", "p_worse"])
    with ThreadPoolExecutor(4) as pool:
        assert br.analyse(plant(), 100, by="Site", seed=1, executor=pool).table.equals(table)
    with pytest.raises(br.AnalysisWarning):  # the threads have left this module's filter in force
        warnings.warn("Heard.", br.AnalysisWarning, stacklevel=1)


@pytest.mark.slow
def test_groups_run_on_dask():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        n_workers=1, processes=False, dashboard_address=None, protocol="inproc"
    ) as client:
        shared = br.analyse(plant(), 100, by="Site", seed=1, executor=client)
    assert shared.table.equals(br.analyse(plant(), 100, by="Site", seed=1).table)


def test_one_bad_group_does_not_stop_the_rest(monkeypatch, tmp_path):
    def gather(fleet, *settings, **options):
        return 1 / 0 if "b" in fleet.systems else right(fleet, *settings, **options)

    right = groups.gather
    monkeypatch.setattr(groups, "gather", gather)
    found = br.analyse(plant(), 100, by="Site", seed=1)
    assert "ZeroDivisionError" in found.table.loc["south", "note"] and not found.ok
    assert found.table["forecast"].notna().sum() == 3
    br.write_report(found, tmp_path / "out.html")
    text = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "<north>" not in text and "&lt;north&gt;" in text and "ZeroDivisionError" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "sight"}, "Did you mean 'Site'|Choose from: Site"),
        ({"by": "Site", "horizon": -1}, "horizon"),
        ({"by": "Site", "horizon": [1, 2, 3, 4, 5]}, "one horizon"),
        ({"engine": "mle"}, "nuts, exact"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(br.DataError, match=message):
        br.analyse(plant(), **options)


@pytest.mark.slow
def test_the_command_writes_a_report_and_the_file_that_repeats_it(tmp_path):
    frame = plant().to_frame()
    frame.to_csv(tmp_path / "log.csv", sep=";", index=False)
    (tmp_path / "runs").mkdir()
    options = [
        "--engine",
        "exact",
        "--unit",
        "days",
        "--where",
        "Site=<north>",
        "--horizon",
        "13weeks",
        "--json",
    ]
    outputs = ["--write-analysis", tmp_path / "runs/again.toml", "--report", tmp_path / "out.html"]
    first = run("analyse", tmp_path / "log.csv", *options, *outputs)
    assert first.exit_code == 0, first.output
    assert tomllib.loads((tmp_path / "runs/again.toml").read_text())["data"]["source"] == "../log.csv"
    again = json.loads(run("run", tmp_path / "runs/again.toml", "--json").stdout)["analyse"]
    assert again["findings"] == json.loads(first.stdout)["findings"] and again["forecast"]["horizon"] == 91
    text = (tmp_path / "out.html").read_text(encoding="utf-8")
    shown, _, detail = text.partition("<h2>Detail")
    assert shown.count("<img") >= 3 and "m_ref" not in shown and "m_ref" in detail


@pytest.mark.slow
def test_the_readme_s_command():
    result = run("analyse", "valve_seats", "--seed", 1, "--json")
    found = json.loads(result.stdout)
    assert result.exit_code == 0 and found["posterior"]["engine"] == "nuts"
    assert found["posterior"]["cross_check"]["sampler"]["status"] == "passed"


def test_help_is_short_and_says_where_the_rest_is():
    plain = {"NO_COLOR": "1", "TERM": "dumb", "COLUMNS": "100"}
    fit, check = (
        CliRunner().invoke(make_app(), [name, "--help"], env=plain).stdout for name in ("fit", "check")
    )
    assert len(fit.splitlines()) < 60 and fit.index("--save") < fit.index("--process") < fit.index(
        "--columns"
    )
    assert "check --help" in fit and "--day-first" not in fit and "--day-first" in check


def dated(times, ends, **covariates):
    fleet = br.Fleet.from_times(times, ends, start=np.datetime64("2015-01-01"), unit="days")
    return replace(fleet, covariates=pd.DataFrame(covariates, pd.Index(fleet.systems, name="system")))


def test_ageing_is_judged_by_the_pooled_beta_where_systems_differ():
    # Every system wears out, but those that fail most are young, so one level for all shows a fall.
    rng = np.random.default_rng(1)
    ends, counts = np.repeat([50, 100], 6), np.repeat([60, 12], 6)
    times = [end * rng.random(n) ** (1 / 1.3) for end, n in zip(ends, counts, strict=True)]
    found = br.analyse(br.Fleet.from_times(times, ends), **QUICK)
    systems = br.fit(found.fleet, br.Hierarchical(br.PowerLaw()), **QUICK)
    assert found.posterior.trend().probability < 0.1 < 0.9 < systems.trend().probability
    assert found.pooled.summary().equals(systems.summary())
    assert found.findings[0].startswith("It is almost certainly getting worse. The probability")
    assert f"β = {float(systems['beta'].median()):.3g} " in found.findings[1]


def test_a_late_rise_is_told_apart_from_the_trend_with_age():
    rng = np.random.default_rng(1)
    yearly = [300, 300, 280, 200, 100, 60, 60, 150]
    days = np.concatenate([365 * (year + rng.random(n)) for year, n in enumerate(yearly)])
    found = br.analyse(dated({name: days[i::4] for i, name in enumerate("abcd")}, 2920), **QUICK)
    assert found.findings[0].startswith("It has got worse lately, though the whole record leans better")
    assert found.monitor.alerts.equals(br.monitor(found.fleet, seed=1).alerts)
    assert found.monitor.alerts["words"].iloc[0] in repr(found) and "changed lately" in found.actions[0]
    grouped = br.analyse(
        replace(found.fleet, covariates=found.fleet.covariates.assign(all=1)), by="all", seed=1
    )
    assert "lately risen in '1'" in repr(grouped) and "none is clearly getting worse" not in repr(grouped)


def test_a_system_with_dear_repairs_is_named_and_costs_have_their_currency(tmp_path):
    rng, system = np.random.default_rng(1), np.repeat(list("abcdef"), 15)
    cost = rng.lognormal(6, 0.5, 90) * np.where(system == "c", 6, 1)
    log = {"system": system, "time": np.sort(rng.uniform(0, 100, (6, 15))).ravel(), "cost (EUR)": cost}
    found = br.analyse(br.read(pd.DataFrame(log), columns={"cost": "cost (EUR)"}), **QUICK)
    (said,) = [line for line in found.findings if "cost more" in line]
    assert re.findall(r"'(\w)'", said) == ["c"] and " EUR is enough" in repr(found)
    assert "cost more" not in repr(analysed("pump_orders"))
    found.outlook.save(tmp_path / "view.nc")
    assert br.load(tmp_path / "view.nc").fleet.currency == "EUR"


@pytest.mark.parametrize("horizon", [365, "2021-12-31"])
def test_groups_share_one_period_and_a_closed_site_has_nothing_to_come(horizon):
    rng, ends = np.random.default_rng(1), {"open": 2191, "behind": 2100, "closed": 1460}
    times = {name: rng.uniform(0, end, 200 if name == "closed" else 60) for name, end in ends.items()}
    found = br.analyse(dated(times, ends, built=[2020.0, np.nan, 2001.0]), horizon, by="built", seed=1)
    assert list(map(str, found.table.index))[-1] == "2001" and found.table.loc[2001, "upper"] == 0
    assert "taken to be closed" in found.table.loc[2001, "note"]
    assert all("next 365 days" in found.answers[x]["What comes next?"][0] for x in (2020, "(blank)"))


def test_systems_that_have_just_joined_do_not_set_the_horizon():
    assert default_horizon(br.Fleet.from_times([[]] * 5, [2000, 1500, 1, 1, 1], unit="days")) == 365


def test_size_is_used_and_a_status_is_not_named_as_a_cause():
    rng = np.random.default_rng(1)
    length, iron, bad = rng.uniform(1, 9, 150), rng.random(150) < 0.5, rng.random(150) < 0.3
    times = [rng.uniform(0, 1000, n) for n in rng.poisson(0.2 * length * (1 + 3 * iron) * (1 + 3 * bad))]
    fleet = dated(times, 1000, length=length, iron=iron, Status=np.where(bad, "to renew", "sound"))
    found = br.analyse(fleet, 100, size="length", **QUICK)
    view = br.outlook(fleet, covariates="all", size="length", seed=1)
    assert found.forecast.interval() == br.forecast(view, 100, seed=1).interval()
    assert view.attributes.loc["Status", "mattered"]
    assert "iron (a factor of" in repr(found) and "Status" not in repr(found)


def test_with_a_size_the_largest_systems_are_not_thereby_the_worst():
    rng, length = np.random.default_rng(1), np.r_[50, 2, np.full(18, 5)]
    times = [rng.uniform(0, 1000, n) for n in (200, 60, *[20] * 18)]
    found = br.analyse(dated(times, 1000, length=length), 100, size="length", **QUICK)
    said = found.answers["What deserves attention?"][0]
    first = br.replacement(found.outlook, 100, count=1, size="length", seed=1).table.index[0]
    assert re.findall(r"'(\w+)'", said) == [first] == [found.fleet.systems[1]] and "unit of length" in said


def test_a_large_fleet_has_fewer_futures_in_every_command_and_says_so(tmp_path):
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.2, "m_ref": 1}, [100] * 2001, seed=1)
    found = br.analyse(fleet, 10, seed=1)
    assert "only 400 simulated futures" in repr(found) and found.posterior.engine == "exact"
    assert (
        found.forecast.interval() == br.forecast(br.outlook(fleet, draws=400, seed=1), 10, seed=1).interval()
    )
    fleet.to_frame().to_csv(tmp_path / "log.csv", index=False)
    asked = ("forecast", tmp_path / "log.csv", "--horizon", 10, "--process", "outlook", "--seed", 1)
    printed = run(*asked).stdout
    assert repr(found.forecast).splitlines()[0] in printed and "only 400 simulated futures" in printed


def test_a_forecast_from_the_default_process_points_to_that_of_analyse():
    asked = ("forecast", "valve_seats", "--horizon", 365, "--seed", 1)
    assert "which analyse uses, give --process outlook" in run(*asked, "--engine", "exact").stdout
    assert repr(analysed("valve_seats").forecast) in run(*asked, "--process", "outlook").stdout


def shown_of(found):
    """Return the text of a report's answer, and of each section that is not folded."""
    page = page_with(found, None)
    parts = {part.title: part.items for part in page.sections if not part.folded} | {"answer": page.answer}
    return {title: " ".join(x for x in items if isinstance(x, str)) for title, items in parts.items()}


@pytest.mark.parametrize(("gone", "sways"), [(400, True), (25, False)])
def test_systems_that_fell_silent_qualify_the_verdict_only_if_they_could_sway_it(gone, sways):
    rng = np.random.default_rng(1)
    days = {"gone": rng.uniform(0, 300, gone)} | {name: 1500 * rng.random(150) ** 1.5 for name in "abc"}
    rows = [(name, pd.Timestamp("2015-01-01") + pd.Timedelta(days=x)) for name in days for x in days[name]]
    fleet = br.read(pd.DataFrame(rows, columns=["system", "date"]), log_start="2015-01-01")
    shown = shown_of(br.analyse(fleet, **QUICK))
    assert "getting better" in shown["answer"] and "'gone' stop" in shown["How far can this be trusted?"]
    assert (
        ("have left the fleet" in shown["answer"]) == ("'gone' have stopped" in shown["What to do"]) == sways
    )


def test_a_group_s_share_counts_the_groups_whose_median_is_0():
    fleet = dated({"a": [100, 400, 700], "b": [200, 500, 800]}, 1000, site=["x", "y"])
    found = br.analyse(fleet, 30, by="site", seed=1)
    assert not found.table["forecast"].any() and re.search(r"and [45]\d% of all", found.findings[0])


def test_groups_give_the_monitor_s_alerts_and_their_actions():
    rng = np.random.default_rng(1)
    times = {f"s{i}": rng.uniform(0, 1500, 40) for i in range(16)}
    times["s0"] = np.r_[times["s0"], np.linspace(1475, 1499, 9)]
    fleet = dated(times, 1500, site=["north"] * 12 + ["south"] * 4)
    found, alerts = br.analyse(fleet, by="site", seed=1), br.monitor(fleet, by="site", seed=1).alerts
    assert set(alerts["group"]) == {"north"} and re.search(r"(risen|repairs) in 'north'\.", repr(found))
    advice = shown_of(found)["What to do"]
    assert "site north: Look into the recent repairs of system 's0'." in advice
    assert "site south: To be 90% sure of having enough" in advice


def test_the_history_leaves_out_an_empty_first_day_and_in_a_long_list_the_retired():
    times = {f"s{i}": np.linspace(10, 1990, 30 - i) for i in range(20)}
    fleet = br.Fleet.from_times(times, 2000, start=np.datetime64("2014-12-31"), unit="days")
    assert by_period(fleet)[0].index[0] == "2015"
    table, key = by_machine(with_retired(fleet, ["s0"]))
    assert table.index[0] == "s1" and "Retired ones are left out" in key


def test_the_report_can_be_sent_on(tmp_path):
    br.write_report(analysed("pump_orders"), tmp_path / "out.html")
    text = (tmp_path / "out.html").read_text(encoding="utf-8")
    paragraphs = re.findall(r"<(?:p|figcaption)\b[^>]*>(.*?)</", text)
    sentences = [part for paragraph in paragraphs for part in re.split(r"(?<=\.) (?=[A-Z])", paragraph)]
    assert len(sentences) == len(set(sentences))
    shown = re.sub(r"<[^>]*>", " ", text[text.index("<main>") : text.index("<h2>Detail")])
    assert "from 2019-03-01 to 2024-12-31" in shown and not re.search(r"bayesrepair|--|\w[_=]\w", shown)
    assert all(title in shown for title in ("What to do", "History by period", "History by system"))


def test_a_dated_fleet_is_drawn_by_date():
    found = analysed("pump_orders")
    ax = br.plots.outlook(found.outlook, ax=Figure().add_subplot())
    assert ax.get_xlabel() == "Date" and str(num2date(ax.get_xlim()[0]).date()) == "2019-03-01"
    edges, seen = periods_before(found.forecast)
    assert str(edges[-1])[:10] == "2025-12-31" and seen[-1] == 60


def test_a_break_is_dated_where_all_systems_reach_it_together():
    fleet = dated({"a": np.r_[100, 200, np.linspace(400, 700, 20)]}, 730)
    assert "which is 2016-01-01" in repr(br.segments(br.mle.fit(fleet, br.Piecewise(breaks=[365]))))
