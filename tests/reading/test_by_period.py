"""A fleet's plain history."""

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br

from monitored import START, fleet_of, orders

ORDERS = orders(1, systems=6, rate=10, days=400)
FLEET = fleet_of(ORDERS, systems=6, days=400)


@pytest.mark.parametrize("by", ["system", "mode", "site"])
def test_the_table_is_that_of_a_spreadsheet(by):
    log = ORDERS.assign(
        system=ORDERS["system"].astype(str), site=np.where(ORDERS["system"] % 2, "odd", "even")
    )
    month = (START + pd.to_timedelta(log["time"], "D")).dt.strftime("%Y-%m")
    wanted = log.groupby([month, by]).agg(
        failures=("cost", "size"),
        cost=("cost", "sum"),
        downtime=("downtime", "sum"),
        mttr=("downtime", "mean"),
    )
    table = FLEET.by_period("month", by=by)
    np.testing.assert_allclose(table.loc[wanted.index, wanted.columns], wanted)
    assert table["failures"].sum() == len(log)
    np.testing.assert_allclose(table.loc["2020-02", "exposure"], 29 * {"system": 1, "site": 3, "mode": 6}[by])


@pytest.mark.parametrize(
    ("period", "first"),
    [
        ("day", "2020-01-01"),
        ("week", "2019-12-30"),
        ("quarter", "2020-Q1"),
        ("Years", "2020"),
        ("2 weeks", 0),
    ],
)
def test_every_period_holds_the_whole_record(period, first):
    table = FLEET.by_period(period)
    assert table.index[0] == first and table["failures"].sum() == FLEET.n_failures
    assert table["exposure"].sum() == pytest.approx(FLEET.exposure)


def test_the_first_of_a_month_is_in_that_month_and_a_blank_is_no_zero():
    log = {"system": list("aaab"), "date": ["2024-01-31", "2024-02-01", "2024-02-09", "2024-04-01"]}
    log |= {"cost": [None, 5, None, 7], "downtime (hours)": [6, 12, None, 48]}
    fleet = br.read(pd.DataFrame(log), log_start="2024-01-01", export_date="2024-04-01")
    table = fleet.by_period("month")
    wanted = [[1, np.nan, 0.25, 62], [2, 5, 0.5, 29], [0, 0, np.nan, np.nan], [1, 7, 2, 0]]
    np.testing.assert_allclose(table[["failures", "cost", "mttr", "mtbf"]], wanted)
    assert table.attrs["downtime_unit"] == "days"


def test_counts_are_spread_and_undated_fleets_go_by_running_time():
    fleet = br.Fleet.from_times({"A": [250, 300]}, end=350, start=200, counts={"A": [(0, 200, 3)]})
    table = fleet.by_period(100)
    assert table["failures"].tolist() == [1.5, 1.5, 2, 0] and table["exposure"].tolist() == [
        100,
        100,
        100,
        50,
    ]
    with pytest.raises(br.DataError, match="no dates, and so no months"):
        fleet.by_period("month")
    with pytest.raises(br.DataError, match="names its mode"):
        fleet.by_period(100, by="mode")


@pytest.mark.parametrize(
    ("period", "by", "message"),
    [
        ("mnth", None, "Did you mean 'month'"),
        (0, None, "greater than 0"),
        (1e-9, None, "longer"),
        (9, "sit", "site"),
    ],
)
def test_bad_input_is_refused(period, by, message):
    with pytest.raises(br.DataError, match=message):
        FLEET.by_period(period, by=by)
