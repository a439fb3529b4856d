"""The audit's five questions hold under any header, each cure settles its question, and sound logs pass."""

import io
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

pytestmark = pytest.mark.filterwarnings("error")

YEAR = {"log_start": "2024-01-01", "export_date": "2024-12-31"}
# Headers that the reader does not know, so that only the cells can raise a doubt.
DATED = {"columns": {"system": "Anlage", "date": "Datum"}, **YEAR}
METER = {"columns": {"system": "Wagen", "time": "Stand"}}


def orders(n=24, systems=4, seed=0, **columns):
    """Return failures at a steady rate through 2024, sorted by system and date."""
    rng = np.random.default_rng(seed)
    days = np.sort(rng.choice(np.arange(1, 364), n, replace=False).reshape(systems, -1)).ravel()
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame(
        {"Anlage": np.repeat(list("ABCDEFGH"[:systems]), n // systems), "Datum": dates, **columns}
    )


def readings(start=0.0, usage=100.0, n=24):
    """Return those failures with the readings of meters that stood at `start` on 1 January."""
    frame = orders(n).rename(columns={"Anlage": "Wagen"})
    return frame.assign(
        Stand=np.repeat(np.broadcast_to(start, 4), n // 4) + usage * frame["Datum"].dt.day_of_year
    )


def merged(options, more):
    return options | {
        name: options.get(name, {}) | value if isinstance(value, dict) else value
        for name, value in more.items()
    }


def doubt(source, kind, stops, **options):
    """Return the one problem, having seen that `read` stops or warns, and that each cure ends the doubt."""

    def opened():
        return io.StringIO(source.replace(" ", "\n")) if isinstance(source, str) else source

    def problems(options):
        return [problem.problem for problem in br.check_data(opened(), **options)._problems]

    (note,) = problems(options)
    assert note.kind == kind
    with pytest.raises(br.DataError) if stops else pytest.warns(br.AnalysisWarning):
        br.read(opened(), **options)
    for cure in note.cures:
        if ... not in cure.options.values():
            assert problems(merged(options, cure.options)) == [], cure
    return note


def cured(frame, note, **options):
    return br.read(frame, **merged(options, note.cures[0].options))


def total(fleet, column):
    return fleet.to_frame().query("event == 'failure'").filter(like=column).sum().item()


# Do two sources of one fact agree?


@pytest.mark.parametrize("named", [{}, {"restored": "Behoben"}])
def test_downtime_against_timestamps(named):
    frame = orders(Dauer=90.0)
    frame["Datum"] += pd.Timedelta(8, "h")
    frame["Behoben"] = frame["Datum"] + pd.Timedelta(91, "min")
    options = merged(DATED, {"columns": {"downtime": "Dauer", **named}, "downtime_unit": "min"})
    assert br.check_data(frame, **options).ok
    frame.loc[5, "Dauer"] = 900
    note = doubt(frame, "downtime_against_timestamps", False, **options)
    assert "row 5" in note and total(cured(frame, note, **options), "downtime") == pytest.approx(24 * 91)


@pytest.mark.parametrize(
    ("row", "factor", "stops"), [(2, 10, False), (4, 10, True), (9, 0.1, False), (5, 10, False)]
)
def test_a_digit_too_many_or_too_few(row, factor, stops):
    frame = readings()
    frame.loc[row, "Stand"] *= factor
    assert f"row {row}," in doubt(frame, "meter_against_dates", stops, **METER)


def test_a_meter_that_was_replaced():
    frame = readings()
    frame.loc[4:5, "Stand"] = [300, 900]
    assert "row 4," in doubt(frame, "meter_against_dates", False, **METER)


def test_a_status_against_an_end_date():
    systems = pd.DataFrame(
        {"Anlage": list("ABCDEFG"), "Lage": list("xxxxyyy"), "Bis": [None] * 5 + ["2024-03-01", "2024-09-01"]}
    )
    options = {"system_table": systems, "system_columns": {"system": "Anlage", "end": "Bis"}}
    assert "'E'" in doubt(orders(), "status_against_end", False, **DATED, **options)


# Is it possible?


@pytest.mark.parametrize(("hours", "stops"), [(300, True), (30, False)])
def test_downtime_with_no_unit(hours, stops):
    options = merged(DATED, {"columns": {"downtime": "Dauer"}})
    with pytest.raises(br.DataError) if stops else pytest.warns(br.AnalysisWarning, match="names no unit"):
        br.read(orders(Dauer=hours), **options)
    assert total(br.read(orders(Dauer=hours), downtime_unit="hours", **options), "downtime") == 24 * hours


def test_more_downtime_than_time():
    options = merged(DATED, {"columns": {"downtime": "Dauer"}, "downtime_unit": "hours"})
    assert "35,040 hours observed" in doubt(orders(Dauer=1500), "too_much_downtime", False, **options)


def test_a_repair_in_the_future():
    options = merged(DATED, {"columns": {"downtime": "Dauer"}, "downtime_unit": "days"})
    assert "row 23" in doubt(orders(Dauer=[1] * 23 + [40_000]), "future", False, **options)


def test_more_running_hours_than_a_day_has():
    assert br.check_data(readings(usage=24), unit="hours", **METER).ok
    assert br.check_data(readings(usage=60), unit="km", **METER).ok
    doubt(readings(usage=60), "too_much_running", False, unit="hours", **METER)
    assert "160 hours a day" in doubt(orders(), "too_much_running", False, usage=160, unit="hours", **DATED)


@pytest.mark.parametrize("kind", ["Panne", "Visite"])
def test_orders_in_the_future(kind):
    frame = orders(Art="Panne")
    last = frame["Datum"].max()
    frame.loc[24] = "A", pd.Timestamp("2140-06-01"), kind
    options = merged(DATED, {"columns": {"type": "Art"}, "types": ["Panne"], "export_date": None})
    note = doubt(frame, "future", True, **options)
    assert "row 24" in note and note.cures[0].options == {"export_date": str(last.date())}


def test_a_simulated_log_may_lie_in_the_future():
    frame = orders()
    frame["Datum"] += pd.Timestamp("2140-01-01") - pd.Timestamp("2024-01-01")
    assert br.check_data(frame, columns=DATED["columns"], log_start="2140-01-01").ok


# Is the time observed credible?


@pytest.mark.parametrize("start", [150_000, [60_000, 150_000, 220_000, 400_000]])
def test_meters_that_start_high(start):
    frame = readings(start)
    note = doubt(frame, "late_first_readings", True, **METER)
    spans = frame.groupby("Wagen")["Stand"].agg(np.ptp).sum()
    assert cured(frame, note, **METER).exposure == spans
    doubt(frame.drop(columns="Datum"), "late_first_readings", False, **METER)


@pytest.mark.parametrize(
    ("options", "cure"),
    [({"export_date": "2026-06-30"}, "export_date"), ({"log_start": "2021-01-01"}, "log_start")],
)
def test_a_window_far_wider_than_the_log(options, cure):
    assert cure in doubt(orders(), "silence", False, **DATED | options).cures[0].options


def test_a_slip_in_a_year():
    frame = orders()
    frame.loc[0, "Datum"] = pd.Timestamp("2004-02-01")
    options = DATED | {"log_start": None, "first_day": "half"}
    assert "between 2004-02-01 and 2024-01" in doubt(frame, "silence", False, **options)


def test_an_end_age_that_stands_for_none():
    frame = br.Fleet.from_times(
        {"A": [90, 300, 520, 800], "B": [150, 410, 700]}, end=[900, 99_999]
    ).to_frame()
    assert "'B'" in doubt(frame, "silence", False)


def test_a_date_of_leaving_under_any_header():
    systems = pd.DataFrame({"Anlage": list("ABCDE"), "Weg": [None] * 4 + ["2024-03-01"]})
    options = {"system_table": systems, "system_columns": {"system": "Anlage"}, **DATED}
    note = doubt(orders(), "end_column", True, **options)
    assert cured(orders(), note, **options).exposure == 4 * 365 + 60


# Is each row a failure?


@pytest.mark.parametrize("prefix", ["", "PZ/"])
def test_lines_of_one_order(prefix):
    frame = orders(Beleg=[f"{prefix}{4700 + 7 * i}" for i in range(24)], cost=100)
    lines = frame.iloc[::3].assign(cost=50, Datum=lambda frame: frame["Datum"] + pd.Timedelta(6, "h"))
    frame = pd.concat([frame, lines], ignore_index=True)
    fleet = cured(frame, doubt(frame, "lines_of_one_order", True, **DATED), **DATED)
    assert (fleet.n_failures, total(fleet, "cost")) == (24, 2800)


@pytest.mark.parametrize(
    ("header", "failure", "planned"),
    [
        ("Art", "ungeplant", "geplant"),
        ("Nature", "Non planifié", "Planifié"),
        ("Clase", "Correctivo", "Preventivo"),
        ("x", "un-scheduled", "SCHEDULED"),
        ("区分", "計画外", "計画"),
        ("Geplant", "Nein", "Ja"),
        ("is_scheduled", 0, 1),
        ("Planned?", "", "X"),
        ("Is PM", "N", "Y"),
        ("Forced", True, False),
    ],
)
def test_planned_work(header, failure, planned):
    frame = orders(**{header: np.random.default_rng(1).permutation([failure] * 15 + [planned] * 9)})
    assert cured(frame, doubt(frame, "kinds_of_row", True, **DATED), **DATED).n_failures == 15


def test_kinds_of_row_in_words_that_are_not_known():
    kinds = np.random.default_rng(1).permutation(list("pqr") * 8)
    assert br.check_data(orders(Laji=kinds), **DATED).ok
    doubt(orders(Laji=np.where(kinds == "p", "kyllä", "ei")), "kinds_of_row", False, **DATED)
    frame = orders(Laji=kinds, **{"downtime (h)": np.where(kinds == "q", 24, 2)})
    assert "'q' has far longer downtime" in doubt(frame, "kinds_of_row", False, **DATED)
    services = pd.DataFrame(
        {"Anlage": "A", "Datum": pd.date_range("2024-02-01", periods=6, freq="2MS"), "Laji": "s"}
    )
    frame = pd.concat([orders(Laji=kinds), services], ignore_index=True)
    assert "'s' comes at a steady beat" in doubt(frame, "kinds_of_row", False, **DATED)


@pytest.mark.parametrize(
    ("header", "down", "up"),
    [
        ("Tila", "seis", "käy"),
        ("x", "OFFLINE", "ONLINE"),
        ("x", 0, 1),
        ("event", "failed", "repaired"),
        ("mode", "B", "A"),
    ],
)
def test_rows_for_going_down_and_coming_up(header, down, up):
    frame = orders(**{header: down})
    back = frame.assign(**{header: up}, Datum=frame["Datum"] + pd.Timedelta(3, "h"))
    frame = pd.concat([back, frame], ignore_index=True)
    fleet = cured(frame, doubt(frame, "changes_of_state", True, **DATED), **DATED)
    assert (fleet.n_failures, total(fleet, "downtime")) == (24, 72)


# Is each column of one kind?


@pytest.mark.parametrize(
    "costs", [("$120", "¥45000"), ("120 EUR", "90 CHF"), ("USD 120", "CAD 90"), ("£5", "6 euros")]
)
def test_currencies_in_cells(costs):
    assert "row 1" in doubt(orders(cost=costs * 12), "currencies", True, **DATED)


def test_one_currency_in_several_spellings_or_in_the_rows_that_count():
    assert total(br.read(orders(cost=["$1", "USD 2", "3"] * 8), **DATED), "cost") == 48
    frame = orders(cost=["$1", "€2"] * 12, type=["a", "b"] * 12)
    assert total(br.read(frame, types="a", **DATED), "cost") == 12


def test_a_column_of_currencies():
    doubt(orders(cost=100, Valuutta=np.repeat(["USD", "JPY"], 12)), "currencies", True, **DATED)


def test_a_column_of_units_for_the_ages():
    frame = readings().drop(columns="Datum").assign(Mitta=np.repeat(["km", "Meilen"], 12))
    ends = frame.groupby("Wagen")["Stand"].max().to_numpy()
    fleet = cured(frame, doubt(frame, "units", True, **METER), **METER)
    assert fleet.exposure == pytest.approx(ends @ [1, 1, 1.609344, 1.609344])


@pytest.mark.parametrize(("words", "hours"), [(["Std", "Min"], 12 * 6.1), (["MIN", "MIN"], 2.4)])
def test_a_column_of_units_for_the_downtime(words, hours):
    frame, options = orders(downtime=6, Mitta=words * 12), DATED
    fleet = cured(frame, doubt(frame, "units", True, **options), downtime_unit="hours", **options)
    assert total(fleet, "downtime") == pytest.approx(hours)


@pytest.mark.parametrize("slip", ["p-1", "P 1", "P_1"])
def test_names_that_differ_only_in_spelling(slip):
    frame = orders().replace({"Anlage": {"A": "P-1", "B": slip, "C": "1-11", "D": "11-1"}})
    note = doubt(frame, "similar_names", False, **DATED)
    assert "'P-1'" in note and "11" not in note


# Sound records pass.


@pytest.mark.parametrize("seed", range(5))
def test_columns_that_only_describe_failures(seed):
    rng = np.random.default_rng(seed)
    frame = orders(48, seed=seed, Beleg=rng.permutation(48) + 9000, Wer=rng.choice(list("uvwxy"), 48))
    frame["Monat"], frame["Teil"] = frame["Datum"].dt.strftime("%Y%m"), rng.choice(np.arange(700, 720), 48)
    frame["Priorität"], frame["cost"] = rng.choice(list("HMD"), 48), rng.integers(50, 900, 48)
    assert br.read(frame, **DATED).n_failures == 48


@pytest.mark.parametrize("beta", [0.4, 1, 2.5])
def test_true_trends_raise_no_doubt(beta):
    rng = np.random.default_rng(3)
    for systems in (1, 5, 30):
        days = np.ceil(2000 * rng.uniform(size=(systems, 8)) ** (1 / beta)).ravel()
        frame = pd.DataFrame({"system": np.repeat(np.arange(systems), 8), "km": 60 * days})
        frame["date"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(days, "D")
        assert br.check_data(frame).ok
        assert br.check_data(frame.drop(columns="km"), log_start="2015-01-01").ok


def test_real_fleets_raise_no_doubt():
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        pytest.skip("BAYESREPAIR_FLEET_DATA is not set")
    for record in pd.read_csv(Path(folder, "catalog.csv")).itertuples():
        assert br.check_data(Path(folder, f"{record.name}.csv"), unit=record.unit).ok, record.name
