"""Warranty returns by month of sale."""

import pytest

import bayesrepair as br

RETURNS = {"a": [2, 0, 5], "b": [1, 4], "c": [3]}
FORMS = {
    "windows": "cohort,units,start,end,failures\nMar,80,0,1,2\nMar,80,1,2,0\nMar,80,2,3,5\n"
    "Apr,90,0,1,1\nApr,90,1,2,4\nMay,70,0,1,3",
    "ages": "Sale month,Sold,Months in service,Claims\nMar,80,1,2\nMar,80,2,0\nMar,80,3,5\n"
    "Apr,90,1,1\nApr,90,2,4\nMay,70,1,3",
    "months": "Sale month,Units sold,Return month,Returns\n2023-11,80,2023-12,2\n"
    "2023-11,80,2024-02,5\n2023-12,90,2024-01,1\n2023-12,90,2024-02,4\n2024-01,70,2024-02,3",
    "names of months": "Month,Shipped,Returned in,Returns\nNov,80,Dec,2\nNov,80,Feb,5\n"
    "Dec,90,Jan,1\nDec,90,Feb,4\nJan,70,Feb,3",
    "chart": "Month,Shipped,April,May,June\nMarch,80,2,0,5\nApril,90,,1,4\nMay,70,,,3",
    "chart with years": "Month,Quantity,Dec-23,Jan-24,Feb-24,Total\nNov-23,80,2,,5,7\n"
    "Dec-23,90,0,1,4,5\nJan-24,70,0,0,3,3\nTotal,240,2,1,12,15",
    "chart with dashes": ",Sales,2023-12,2024-01,2024-02\n2023-11,80,2,0,5\n2023-12,90,-,1,4\n"
    "2024-01,70,-,-,3",
    "chart by age": "Cohort,Units,1,2,3\nx,80,2,0,5\ny,90,1,4,\nz,70,3,,",
    "chart with a row not yet watched": "Month,Shipped,April,May,June\nMarch,80,2,0,5\n"
    "April,90,,1,4\nMay,70,,,3\nJune,60,,,",
}


def check(fleet):
    counts = [[(age, age + 1, count) for age, count in enumerate(own)] for own in RETURNS.values()]
    assert (
        fleet.checksum
        == br.Fleet.from_times({}, counts=dict(zip(fleet.systems, counts, strict=True))).checksum
    )
    assert fleet.covariates.to_numpy().tolist() == [[80], [90], [70]]
    assert f"size={fleet.covariates.columns[0]!r}" in " ".join(fleet.notes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_each_form(read, form):
    check(read(FORMS[form]))


def test_other_headers_need_only_the_layout(read):
    check(read("Monat,Stück,Mai,Juni,Juli\nApril,80,2,0,5\nMai,90,,1,4\nJuni,70,,,3", layout="cohorts"))


def test_returns_before_the_sale(read):
    with pytest.raises(br.DataError, match="row 3.*before the month of sale"):
        read("Month,Sold,2024-02,2024-03,2024-04\n2024-01,80,2,0,5\n2024-03,90,1,1,4")


def test_the_published_example(field_path):
    fleet = br.read(field_path("warranty_cohorts"))
    assert (fleet.n_failures, fleet.covariates["units"].tolist()) == (21, [100, 140, 150])


def test_a_quantity_beside_dates_makes_no_cohorts(read):
    text = "Date,Qty,Asset,Restored,Count\n2024-01-15,2,A,2024-01-16,1\n2024-02-15,2,B,2024-02-16,1\n"
    assert read(text, in_service="2024-01-01").systems == ("A", "B")
