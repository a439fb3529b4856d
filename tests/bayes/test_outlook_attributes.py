"""The outlook learns from a register, and answers from formulas."""

import json
import pickle
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from registers import pipes, with_columns
from scipy import optimize, sparse, stats
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.outlook.attributes import Register
from bayesrepair.outlook.regression import FREE, Ridge
from bayesrepair.processes.draws import NEW

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::bayesrepair.AnalysisWarning")
STORED = Path(__file__).parents[1] / "saved_fits" / "format_2_outlook_attributes.nc"
FLEET, TRUTH = pipes()
COUNT = FLEET.summary()["failures"].to_numpy()


def outlook(fleet, **options):
    return br.outlook(fleet, **{"covariates": "all", "size": "length", "draws": 100, "seed": 1} | options)


def expected(view):
    return br.forecast(view, 1, seed=1).system_table()["mean"].to_numpy()


def loss(view, truth):
    """Return the nats a failure that the outlook's shares lose against the true ones."""
    return stats.entropy(truth, expected(view))


@pytest.fixture(scope="module")
def view():
    return outlook(FLEET, draws=1000)


def test_the_ridge_finds_the_mode_of_the_stated_posterior():
    rng = np.random.default_rng(1)
    design = np.column_stack([np.ones(300), rng.normal(size=(300, 3))])
    exposure = rng.uniform(1, 5, 300)
    count = rng.poisson(exposure * np.exp(0.7 * design[:, 1]) * rng.gamma(3, 1 / 3, 300))
    fit = Ridge.learn(sparse.csr_array(design), np.array([FREE, 0, 1, 1]), count, exposure)
    sd = np.sqrt(np.r_[25, fit.variance[[0, 1, 1]]])

    def minus_log_posterior(x):
        chance = fit.shape / (fit.shape + exposure * np.exp(design @ x))
        return -stats.nbinom.logpmf(count, fit.shape, chance).sum() - stats.norm.logpdf(x, 0, sd).sum()

    np.testing.assert_allclose(fit.coefficients, optimize.minimize(minus_log_posterior, 0 * sd).x, atol=2e-3)
    assert fit.variance[0] > 10 * fit.variance[1] and 2 < fit.shape < 5


def test_it_finds_the_attributes_that_matter(view):
    # 3,600 failures fix a handful of effects to a few percent, which loses about 0.003.
    assert loss(view, TRUTH) < 0.01 < 0.1 < loss(br.outlook(FLEET, draws=100, seed=1), TRUTH)
    table = view.attributes
    assert set(table.index[table["mattered"]]) == {"material", "length"}
    assert table.loc["material", ["worst", "best"]].tolist() == ["iron", "plastic"]
    assert len(table.loc["length", "worst"]) <= 7
    assert table.loc["material", "ratio"] == pytest.approx(16, rel=0.3)
    assert "material (a factor of" in repr(view) and view.to_dict()["attributes"][0]["mattered"]


def test_without_the_arguments_it_uses_no_covariates():
    bare = br.read(FLEET.to_frame()[["system", "time", "event"]])
    plain = [br.outlook(fleet, draws=100, seed=1) for fleet in (FLEET, bare)]
    np.testing.assert_allclose(*map(expected, plain))
    assert plain[0].attributes.empty and "covariates='all'" in repr(plain[0])


def test_useless_columns_of_every_kind_do_little_harm():
    rng, n = np.random.default_rng(2), FLEET.n_systems
    junk = {
        "street": [f"s{i}" for i in rng.integers(300, size=n)],
        "serial": [f"n{i}" for i in range(n)],
        "wild": rng.standard_cauchy(n),
        "bore": np.where(rng.random(n) < 0.1, "unknown", rng.integers(1, 9, n).astype(str)),
        "constant": 1,
    }
    fleet = with_columns(FLEET, junk)
    dated = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(9000, size=n), unit="D")
    fleet.covariates["seen"], fleet.covariates["empty"], fleet.covariates["lined"] = (
        dated,
        np.nan,
        dated.day > 9,
    )
    view = outlook(fleet)
    assert loss(view, TRUTH) < 0.015 and view.attributes["mattered"].sum() == 2


def test_a_category_of_hundreds_of_values_is_learned():
    rng = np.random.default_rng(1)
    street = rng.integers(200, size=2000)
    truth = rng.lognormal(0, 0.8, 200)[street] / 10
    fleet = br.Fleet.from_times([np.sort(rng.uniform(0, 10, n)) for n in rng.poisson(10 * truth)], 10)
    view = outlook(with_columns(fleet, {"street": street}), size=None)
    assert loss(view, truth) < 0.6 * loss(br.outlook(fleet, draws=100, seed=1), truth)


def test_effects_that_have_not_lasted_are_given_up():
    fleet, truth = pipes(600, rate=0.3, swap_at=8)
    assert loss(outlook(fleet), truth) < loss(br.outlook(fleet, draws=100, seed=1), truth)


LEAKS = {
    "a count": COUNT,
    "a flag": np.where(COUNT > 0, "yes", "no"),
    "the year of the last repair": np.where(COUNT > 0, 2000 + np.arange(len(COUNT)) % 10, np.nan),
    "a field of a few orders": np.where((COUNT > 0) & (np.arange(len(COUNT)) % 4 == 0), "sleeve", None),
    "money spent": COUNT * np.random.default_rng(1).lognormal(5, 0.5, len(COUNT)),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_column_filled_in_after_the_failures_is_named(kind):
    fleet = with_columns(FLEET, {"later": LEAKS[kind]})
    with pytest.warns(br.AnalysisWarning, match="'later' seems to have been filled in after.*left out"):
        view = outlook(fleet)
    assert "later" not in view.attributes.index and "filled in after" in repr(view)
    named = Register.of(fleet, ["later"], None)
    assert "later" in named.attributes and "too sure" in named.notes[0]


def test_a_status_and_a_field_of_the_orders_in_a_bare_log_are_named():
    rng, log = np.random.default_rng(1), FLEET.select(np.array(FLEET.systems)[COUNT > 0])
    filled = rng.binomial(COUNT[COUNT > 0], 0.05) > 0
    (note,) = Register.of(with_columns(log, {"request": np.where(filled, "x", None)}), "all", None).notes
    assert "'request'" in note and "mostly blank" in note
    rows = pipes(20)[0].to_frame()
    rows["fate"] = np.where(rows["system"].isin(["1", "2"]), "b", "a")
    rows.loc[(rows["fate"] == "b") & (rows["event"] == "end"), "event"] = "retired"
    (note,) = Register.of(br.read(rows, covariates=["fate"]), "all", None).notes
    assert "which systems were retired" in note


def test_the_true_rate_is_not_taken_for_such_a_column():
    assert not Register.of(with_columns(FLEET, {"rate": TRUTH}), "all", None).notes
    assert not Register.of(FLEET.select(np.array(FLEET.systems)[COUNT > 0]), "all", None).notes
    assert not Register.of(FLEET.select(np.array(FLEET.systems)[np.argsort(-COUNT)]), "all", None).notes


def test_a_blank_size_takes_the_median_and_says_so():
    fleet = pipes(30)[0]
    fleet.covariates.iloc[:2, 0] = np.nan
    with pytest.warns(br.AnalysisWarning, match="length is blank for 2 systems"):
        outlook(fleet)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["materail"]}, "Did you mean 'material'"),
        ({"covariates": 3}, "list of columns"),
        ({"size": "material"}, "must be a number above 0, but is '.*' for system 1"),
        ({"size": "survey"}, "must be a number above 0"),
        ({"size": [1, 2]}, "name of a column"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(br.DataError, match=message):
        outlook(FLEET, **options)


@pytest.mark.parametrize("times", [[[]], [[], [], []], [[5.0], []], [[10.0], [10.0]]])
def test_it_answers_for_the_smallest_registers(times):
    fleet = with_columns(
        br.Fleet.from_times(times, 10), {"length": 2.0 ** np.arange(len(times)), "kind": "a"}
    )
    view = outlook(fleet)
    assert np.isfinite(br.forecast(view, 1, new_systems=1, seed=1).system_table()).all().all()
    assert "nan" not in repr(view)


def test_means_and_probabilities_do_not_depend_on_the_seed(view):
    views = view, outlook(FLEET, seed=2, draws=50)
    tables = [
        br.forecast(x, 2, new_systems=1, seed=x.seed).system_table()[["mean", "p_failure"]] for x in views
    ]
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("n", "options"), [(1, {}), (6, {}), (6, {"covariates": None, "size": None}), (300, {})]
)
def test_the_formulas_agree_with_the_draws(n, options):
    view = outlook(pipes(n, rate=0.5)[0], draws=8000, **options)
    future = br.forecast(view, 1.5, systems=view.fleet.systems[:6], new_systems=1, seed=1)
    table, drawn = future.system_table(), future.by_system.values[0]
    # The formulas are quadratures, good to about 1%.
    for column, values in (("mean", drawn), ("p_failure", drawn > 0)):
        error = 4 * stats.sem(values) + 0.01 * table[column]
        assert (abs(values.mean(axis=0) - table[column]) < error).all()


def test_the_formulas_serve_stated_attributes_whatever_the_seed():
    fleet, options = pipes(60, rate=0.5)[0], {"new_systems": 1, "covariates": {"length": 3}, "seed": 1}
    views = [br.outlook(fleet, covariates="all", size="length", seed=seed) for seed in (1, 2)]
    one, other = (br.forecast(view, 1, systems=fleet.systems[:3], **options) for view in views)
    table, drawn = one.system_table()[["mean", "p_failure"]], one.by_system.values[0]
    pd.testing.assert_frame_equal(table, other.system_table()[table.columns])
    for column, values in (("mean", drawn), ("p_failure", drawn > 0)):
        assert (abs(values.mean(axis=0) - table[column]) < 4 * stats.sem(values) + 0.01 * table[column]).all()


def test_a_young_system_s_draws_average_its_formula():
    """Its level counts little towards the fleet's total, by which the levels are scaled draw by draw."""
    fleet = br.Fleet.from_times({"young": [40], "old": [300, 500, 700, 800, 900, 950]}, end=[100, 1000])
    source = predictor_of(br.outlook(fleet, draws=20_000, seed=1))
    spans = np.array([100.0]), np.array([200.0]), np.array([0])
    drawn = source.expected(*spans)
    assert abs(drawn.mean() - source.mean_count(*spans)) < 4 * stats.sem(drawn)


def test_the_formulas_serve_a_long_horizon_and_a_new_system_s_first_days():
    """The first rests on a skewed path, and the second on a β that is much in doubt."""
    valves = br.datasets.load("valve_seats")
    source, system = predictor_of(br.outlook(valves, draws=20_000, seed=1)), np.arange(5)
    spans = valves._records.current_age[system], valves._records.current_age[system] + valves.max_age, system
    risk = 1 - source.survival(*spans).mean(axis=1)
    assert abs(risk.mean() - source.failure_probability(*spans).mean()) < 4 * stats.sem(risk)
    sparse_record = br.Fleet.from_times({"a": [30], "b": [], "c": []}, end=[100, 20, 60])
    source = predictor_of(br.outlook(sparse_record, draws=20_000, seed=1))
    spans = np.array([0.0]), np.array([10.0]), np.array([NEW])
    drawn = source.expected(*spans)
    assert abs(drawn.mean() - source.mean_count(*spans)) < 4 * stats.sem(drawn)


def test_a_new_system_s_season_does_not_depend_on_the_periods():
    rng, start = np.random.default_rng(1), pd.Timestamp("2015-03-01")
    dates = start + pd.to_timedelta(np.sort(2192 * rng.uniform(size=12_000) ** (1 / 1.3)), "D")
    dates = dates[rng.uniform(size=len(dates)) < 0.55 + 0.45 * np.cos(2 * np.pi * dates.day_of_year / 365)]
    events = ["start", *["failure"] * len(dates), "end"]
    rows = pd.DataFrame({"system": "A", "date": [start, *dates, pd.Timestamp("2021-03-01")], "event": events})
    view = br.outlook(br.read(rows), seed=1)
    for periods in (1, 12):
        future = br.forecast(view, 120, systems=[], new_systems=1, periods=periods, seed=1)
        drawn = future.total.values.ravel()
        assert abs(drawn.mean() - future.system_table()["mean"].item()) < 4 * stats.sem(drawn)


def test_a_replacement_has_the_attributes_but_not_the_history(view):
    source, system, year = predictor_of(view), np.arange(FLEET.n_systems), np.ones(FLEET.n_systems)
    alike = source.renewed(year, system)
    assert stats.entropy(TRUTH, alike) < 0.01 and alike.sum() == pytest.approx(TRUTH.sum(), rel=0.15)
    plastic = source.renewed(year, system, pd.DataFrame({"material": ["plastic"]}))
    np.testing.assert_allclose(np.median(plastic / FLEET.covariates["length"]), 0.025, rtol=0.25)


def test_a_forecast_takes_stated_attributes(view):
    def total(**options):
        return float(br.forecast(view, 1, seed=1, **options).total.mean())

    stated = {"material": "iron", "length": 2}
    assert total(systems=[], new_systems=100, covariates=stated) == pytest.approx(80, rel=0.15)
    wanted = 0.1 * FLEET.covariates["length"].sum()
    assert total(covariates={"material": "steel"}) == pytest.approx(wanted, rel=0.15)
    for wrong, message in (
        ({"material": "wood"}, "category of material"),
        ({"length": -1}, "a number above 0"),
        ({"survey": "high"}, "a number"),
        ({"depth": 1}, "attribute of this outlook"),
        (pd.DataFrame({"after": [0.5], "material": ["iron"]}), "cannot change during"),
    ):
        with pytest.raises(br.DataError, match=message):
            total(covariates=wrong)


def test_it_is_saved_and_pickled_whole(tmp_path):
    view = outlook(pipes(40, rate=0.5)[0])
    view.save(tmp_path / "view.nc")
    for again in (br.load(tmp_path / "view.nc"), pickle.loads(pickle.dumps(view))):
        assert (repr(again), again.to_dict()) == (repr(view), view.to_dict())
        futures = (br.forecast(x, 1, new_systems=1, covariates={"length": 2}, seed=1) for x in (again, view))
        np.testing.assert_array_equal(*(future.total for future in futures))


def test_a_stored_outlook_with_attributes_opens():
    stored = br.load(STORED)
    assert stored.attributes.loc["material", "worst"] == "iron" and "bends away" in repr(stored)
    table = br.forecast(stored, 100, seed=1).system_table()
    assert table[["mean", "p_failure"]].sum().tolist() == pytest.approx([441.37169, 29.10929], rel=1e-6)


def test_the_command_line_and_analysis_files_take_attributes(tmp_path, monkeypatch):
    def run(line):
        return CliRunner().invoke(make_app(), shlex.split(line), catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    fleet = pipes(60, rate=0.5)[0]
    br.write_csv(fleet.to_frame(), "pipes.csv")
    process = "--process 'outlook(covariates=[material], size=length)' --seed 1"
    shown = json.loads(
        run(f"fit pipes.csv {process} --draws 100 --save view.nc --report r.html --json").stdout
    )
    assert "The attributes" in Path("r.html").read_text(encoding="utf-8") and "iron" in json.dumps(shown)
    # Drawn afresh, a saved outlook keeps its attributes.
    assert "material (a factor" in run("fit view.nc --draws 50").stdout
    assert "plain_outlook" in run(f"backtest pipes.csv {process} --cuts 1 --parts systems").stdout
    Path("job.toml").write_text(
        'seed = 1\n[process]\nname = "outlook"\ncovariates = "all"\n[data]\nsource = "pipes.csv"\n[fit]\n'
    )
    assert "material (a factor" in run("run job.toml").stdout
    for wrong, message in (
        ("outlook(sise=length)", "Did you mean 'size'"),
        ("outlook(all)", "Write it like"),
    ):
        result = run(f"fit pipes.csv --process '{wrong}'")
        assert result.exit_code == 2 and message in result.output
