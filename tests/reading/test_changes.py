"""Covariates that change, from start-stop rows and from a table of changes."""

import io

import by_day
import pandas as pd
import pytest

import bayesrepair as br

SPANS = """id,start,stop,event,load,duty,site,enum
A,0,40,1,2,light,north,1
A,40,100,0,2,rough,north,2
A,100,160,1,5,rough,north,3
B,20,90,0,3,light,south,1
B,120,200,1,4.5,light,south,2
"""
LOG = "system,time,event\nA,40,failure\nA,160,end\nB,200,end\n"


def read(text, **options):
    return br.read(io.StringIO(text), **options)


def test_start_stop_rows_keep_the_columns_that_change():
    fleet = read(SPANS)
    assert list(fleet.covariates) == ["site"]
    assert fleet.changes.to_numpy().tolist() == [
        ["A", 0, 2, "light"],
        ["A", 40, 2, "rough"],
        ["A", 100, 5, "rough"],
        ["B", 20, 3, "light"],
        ["B", 120, 4.5, "light"],
    ]
    assert list(read(SPANS, covariates=["load"]).changes) == ["system", "time", "load"]
    fit = br.mle.fit(fleet, br.WithCovariates(br.ConstantRate(), ["duty"]))
    assert fit["rate_ratio"] == pytest.approx((1 / 120) / (2 / 190), rel=1e-5)


def test_the_order_and_the_splitting_of_rows_do_not_matter():
    header, *rows = SPANS.replace("A,40,100,0,2,", "A,40,70,0,2,rough,north,9\nA,70,100,0,2,").splitlines()
    process = br.WithCovariates(br.PowerLaw(), ["load"])
    one, other = (br.mle.fit(read(text), process) for text in (SPANS, "\n".join([header, *rows[::-1]])))
    assert (one.loglik, *one["effect"], one["m_ref"]) == pytest.approx(
        (other.loglik, *other["effect"], other["m_ref"]), rel=1e-5
    )


def test_a_blank_span_is_not_filled_in():
    with pytest.raises(br.DataError, match="'load' is missing or infinite for system A"):
        br.mle.fit(read(SPANS.replace("100,0,2,", "100,0,,")), br.WithCovariates(br.PowerLaw(), ["load"]))


@pytest.mark.parametrize("starts", [True, False])
def test_counts_take_the_values_of_their_windows(starts):
    frame = pd.DataFrame({"start": [0, 10, 30], "end": [10, 30, 40], "failures": [2, 12, 4]})
    frame = frame.assign(system="A", road=["good", "bad", "good"]).drop(columns=[] if starts else "start")
    fit = br.mle.fit(br.read(frame), br.WithCovariates(br.ConstantRate(), ["road"]))
    assert fit["rate_ratio"] == pytest.approx((6 / 20) / (12 / 20), rel=1e-5)


def test_a_table_of_changes_is_read_like_any_file(tmp_path):
    (tmp_path / "loads.csv").write_text("Serial;Hours;load\nA;0;1,5\nB;0;2\nA;50;3\n")
    fleet = read(LOG, change_table=tmp_path / "loads.csv")
    assert fleet.changes.to_numpy().tolist() == [["A", 0, 1.5], ["A", 50, 3], ["B", 0, 2]]
    with pytest.raises(br.DataError, match=r"change_table.*Unknown system.*'C'"):
        read(LOG, change_table=pd.DataFrame({"system": ["C"], "time": [0], "load": [1]}))
    with pytest.raises(br.DataError, match="holds the systems' names"):
        read(LOG, change_table=pd.DataFrame({"which": ["A", "B"], "time": [0, 5], "load": [1, 2]}))


def test_dated_changes_may_be_for_the_whole_fleet():
    orders = "asset,date,in service\nA,2021-03-01,2020-01-01\nB,2021-05-01,2021-01-01\n"
    heat = pd.DataFrame({"Date": ["25/12/2019", "01/02/2021"], "heat": [10, 30]})
    fleet = read(orders, export_date="2022-01-01", change_table=heat)
    assert fleet.changes[["system", "time", "heat"]].to_numpy().tolist() == [
        ["A", 0, 10],
        ["A", 397, 30],
        ["B", 0, 10],
        ["B", 31, 30],
    ]


def test_a_column_that_changes_among_events_is_not_guessed_at():
    with pytest.raises(br.DataError, match="say when it changes"):
        read("system,time,event,load\nA,40,failure,1\nA,160,end,2\n", covariates=["load"])


def test_numbers_that_are_called_categories_stay_so(tmp_path):
    frame = pd.read_csv(io.StringIO(SPANS)).assign(gear=pd.Categorical([1, 2, 3, 1, 2]))
    table = frame[["id", "start", "gear"]].set_axis(["system", "time", "gear"], axis=1)
    for fleet in (br.read(frame), read(SPANS).with_changes(table), read(SPANS, change_table=table)):
        br.mle.fit(fleet).save(tmp_path / "fit.nc")
        fit = br.mle.fit(br.load(tmp_path / "fit.nc").fleet, br.WithCovariates(br.ConstantRate(), ["gear"]))
        assert list(br.rate_ratios(fit).table.index) == ["gear=2", "gear=3"]


@pytest.mark.parametrize("fleet", [read(SPANS), read(SPANS.replace("100,0,2,", "100,0,,")), by_day.fleet()])
def test_changes_survive_the_events_layout(fleet):
    again = read(fleet.to_frame().to_csv(index=False), unit=fleet.unit)
    assert again.checksum == fleet.checksum and list(again.covariates) == list(fleet.covariates)
    pd.testing.assert_frame_equal(again.changes, fleet.changes)
