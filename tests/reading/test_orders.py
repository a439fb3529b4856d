"""Small logs of work orders, each of a kind that is easy to misread, with their right results."""

import warnings
from pathlib import Path

import pytest

import bayesrepair as br

FOLDER = Path(__file__).parent / "files" / "orders"
YEAR = {"log_start": "2024-01-01", "export_date": "2024-12-31"}
OPTIONS = {
    "no_asset_on_other_orders": YEAR | {"types": ["CO"]},
    "future_services": {"log_start": "2024-01-01"},
    "meter_starts_high": {},
    "meter_extra_digit": {},
    "unit_column_of_ages": {},
    "one_date_two_clocks": YEAR | {"columns": {"down": "Start Time", "restored": "End Time"}},
    "zone_abbreviations": YEAR | {"timezone": "Europe/Berlin"},
    "outage_across_log_start": YEAR | {"export_date": "2024-04-10"},
}
# For each kind: what its question must name, if it has one; and the result after that question's first cure.
RIGHT = {
    "lines_of_one_order": ("'Work Order'", {"failures": 4, "cost": 1000}),
    "planned_flag": ("'Planned'", {"systems": 3, "failures": 3, "hours down": 9}),
    "planned_outage_type": ("'Outage Type'", {"systems": 3, "failures": 3, "hours down": 9}),
    "up_and_down_rows": ("'Status'", {"failures": 3, "hours down": 9}),
    "no_asset_on_other_orders": (None, {"systems": 2, "failures": 3}),
    "future_services": ("rows 8, 9", {"exposure": 586}),
    "meter_starts_high": ("'Odometer (km)'", {"failures": 10, "exposure": 70_500}),
    "meter_extra_digit": ("row 4", {"exposure": 77_000}),
    "disposed_without_date": ("'P1', 'P4'", {"failures": 6, "retired": 1}),
    "scrap_date_never_failed": (None, {"exposure": 1155, "retired": 1}),
    "change_with_end_date": (None, {"failures": 8}),
    "date_and_clock_columns": (None, {"hours down": 10.75}),
    "one_date_two_clocks": (None, {"hours down": 9.75}),
    "gmt_offset_sign": (None, {"hours down": 11}),
    "zone_abbreviations": (None, {"hours down": 18}),
    "restored_stand_in": (None, {"failures": 4, "hours down": 9}),
    "restored_as_number": (None, {"hours down": 10}),
    "downtime_against_timestamps": ("rows 3, 6", {"hours down": 12}),
    "outage_across_log_start": (None, {"failures": 2, "hours down": 0.23 * 2400}),
    "worded_durations": (None, {"hours down": 3390 / 60}),
    "bare_downtime": ("'Downtime'", {"hours down": 1850 / 60}),
    "recovery_taken_as_date": (None, {"failures": 3, "first age": 14 + 1 / 3, "hours down": 612}),
    "downtime_and_repair_time": (None, {"hours down": 28, "cost": 3000}),
    "unit_column_of_ages": (None, {"exposure": 30_000 + 20_000 * 1.609344}),
    "unit_column_of_downtime": (None, {"hours down": 7.5}),
    "mixed_currencies": ("'Cost'", {"failures": 6, "cost": 0}),
    "currency_codes": (None, {"cost": 4000}),
    "word_in_cost": (None, {"failures": 6, "cost": 1450}),
    "mode_letter_case": (None, {"modes": 2}),
    "system_suggestion": ("If 'Chassis' names", {"systems": 7, "failures": 24}),
    "backslash_quote": (None, {"failures": 4}),
}


def checked(kind):
    """Return the question that `check_data` asks, or None, and the fleet once it is answered."""
    options = dict(OPTIONS.get(kind, YEAR))
    for ending, option in (("systems", "system_table"), ("changes", "change_table")):
        if (path := FOLDER / f"{kind}_{ending}.csv").exists():
            options[option] = path
    found, question = br.check_data(FOLDER / f"{kind}.csv", **options), None
    if not found.ok:
        (question,) = (problem.problem for problem in found._problems)
        found = br.check_data(FOLDER / f"{kind}.csv", **options | question.cures[0].options)
    assert found.ok
    return question, found.fleet


def results(fleet):
    frame = fleet.to_frame()
    return {
        "systems": fleet.n_systems,
        "failures": fleet.n_failures,
        "exposure": fleet.exposure,
        "retired": len(fleet.retired),
        "first age": frame.loc[frame["event"] == "failure", "time"].min(),
        "cost": frame.filter(regex="^cost$").sum().sum(),
        "hours down": frame.filter(like="(hours)").sum().sum()
        + frame.filter(like="(minutes)").sum().sum() / 60,
        "modes": frame.loc[frame["event"] == "failure"].filter(regex="^mode$").nunique().sum(),
    }


@pytest.mark.parametrize("kind", RIGHT)
def test_the_right_result_or_a_question(kind):
    (named, right), (question, fleet) = RIGHT[kind], checked(kind)
    assert question is None if named is None else named in question
    assert {name: results(fleet)[name] for name in right} == pytest.approx(right)


def test_a_change_lasts_until_its_end_date():
    changes = checked("change_with_end_date")[1].changes
    assert changes.query("system == 'P1'")["Load"].tolist()[-2:] == ["high", "low"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind, (question, _) in RIGHT.items() if question])
def test_from_check_to_an_analysis(kind):
    fleet = checked(kind)[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", br.AnalysisWarning)
        assert f"{fleet.n_failures} failures" in repr(br.analyse(fleet, engine="exact", seed=1))
