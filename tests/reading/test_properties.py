"""Any valid fleet survives writing and reading; any bytes give a fleet or a DataError."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesrepair as br


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


NAMES = st.sampled_from(
    ["007", "7", "NA", "1.0", "=1+1", "-3", "a;b", 'say "x"', "a,b", "Müller", "泵", "end", "time", "C"]
)
SCALES = st.sampled_from([2.0**-20, 0.25, 1, 2.0**23])  # powers of two, so that overhauls add up exactly


@st.composite
def fleets(draw):
    """Mix every kind of observation, a stretch of each system's life at a time."""
    rows, scale = [], draw(SCALES)
    for name in draw(st.lists(NAMES, min_size=1, max_size=4, unique=True)):
        now, site = 0, draw(st.sampled_from(["north", "south"]))
        for _ in range(draw(st.integers(1, 3))):
            start = now + draw(st.sampled_from([0, 0, 7]))
            now = start + draw(st.integers(1, 50))
            marks = [(start, "start", None, None), (now, "end", None, None)]
            if draw(st.booleans()):
                marks.append((now, "count", draw(st.integers(0, 5)), None))
            else:
                for age in draw(st.lists(st.integers(start + 1, now), max_size=4)):
                    marks.append(
                        (
                            age,
                            draw(st.sampled_from(["failure", "failure", "pm"])),
                            None,
                            draw(st.sampled_from([None, 2.5])),
                        )
                    )
                if draw(st.booleans()):
                    marks.append((draw(st.integers(start + 1, now)), "overhaul", None, None))
            rows += [(name, age * scale, *rest, site) for age, *rest in marks]
    columns = ["system", "time", "event", "failures", "cost", "site"]
    return br.Fleet.from_frame(pd.DataFrame(draw(st.permutations(rows)), columns=columns))


def assert_same(back, fleet):
    assert back.checksum == fleet.checksum
    pd.testing.assert_frame_equal(back.to_frame(), fleet.to_frame())


@seeded(30)
@given(
    fleets(),
    st.sampled_from([",.", ";,", "\t.", "\t,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_fleet_survives_text(read, fleet, marks, encoding, line_end):
    text = fleet.to_frame().to_csv(index=False, sep=marks[0], decimal=marks[1], lineterminator=line_end)
    assert_same(read(text.encode(encoding)), fleet)


@seeded(10)
@given(fleets())
def test_any_fleet_survives_the_other_forms(read, tmp_path_factory, fleet):
    frame, path = fleet.to_frame(), tmp_path_factory.getbasetemp() / "fleet.csv"
    br.write_csv(frame, path)
    # As a spreadsheet's user would, mark as text the name that looks like a formula.
    frame.replace("=1+1", "'=1+1").to_excel(book := io.BytesIO(), index=False)
    for back in (br.read(frame), br.read(path), read(frame.to_parquet()), read(book.getvalue())):
        assert_same(back, fleet)


@seeded(25)
@given(st.lists(st.lists(st.integers(1, 900), max_size=5), min_size=2, max_size=4))
def test_any_fleet_of_ages_survives_every_layout(gaps):
    names = [f"P{i}" for i in range(len(gaps))]
    ages = {name: np.cumsum(own, dtype=int).tolist() for name, own in zip(names, gaps, strict=True)}
    ends = {name: sum(own) + 3 for name, own in zip(names, gaps, strict=True)}
    spans = pd.DataFrame(
        [
            (name, a, b, int(b < ends[name]))
            for name, own in ages.items()
            for a, b in zip([0, *own], [*own, ends[name]], strict=True)
        ],
        columns=["id", "start", "stop", "status"],
    )
    failed, systems = spans.query("status == 1"), pd.DataFrame({"id": names, "end": ends.values()})
    wide = pd.DataFrame({name: pd.Series(own, dtype=float) for name, own in ages.items()})
    wide.loc["end"] = ends

    def day(days):
        return pd.Timestamp("2000-01-01") + pd.to_timedelta(days, unit="D")

    for frame, options in (
        (spans, {}),
        (wide.reset_index(names="failure"), {}),
        (
            pd.DataFrame(
                {"id": spans["id"], "gap": spans["stop"] - spans["start"], "censored": 1 - spans["status"]}
            ),
            {},
        ),
        (pd.DataFrame({"id": failed["id"], "age": failed["stop"]}), {"system_table": systems}),
        (
            pd.DataFrame({"id": failed["id"], "date": day(failed["stop"])}),
            {"system_table": systems.assign(end=day(systems["end"])), "in_service": "2000-01-01"},
        ),
    ):
        back = br.read(io.StringIO(frame.to_csv(index=False)), **options)
        assert back.checksum == br.Fleet.from_times(ages, ends).checksum


def fleet_or_data_error(content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = br.check_data(io.BytesIO(content), **options)
        assert repr(found) and found.ok == found.problems.empty
        if found.ok:
            assert 0 < found.fleet.max_age < np.inf and len(found.fleet.to_frame())


ROLES = "system time event start end failures date type cost censored c gap cumulative in_service usage"
HEADERS = st.sampled_from([*ROLES.split(), "A", "B", "1", "unit", ""])
NUMBERS = "0 1 1 2 5 9 -1 1.5 1,5 1.000 1e308 1e-320 nan 43900"
TEXTS = 'A B F S end start pm count overhaul 2020-01-01 2020-03-01 01/02/2020 10:30 " é'
CELLS = st.sampled_from([*NUMBERS.split(), *TEXTS.split(), "", ""])
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "layout": st.sampled_from(
            ["events", "gaps", "list", "wide", "counts", "cumulative", "start-stop", "dated"]
        ),
        "skip_bad_rows": st.just(True),
        "end": st.just(7),
    },
)


@st.composite
def tables(draw):
    header = draw(st.lists(HEADERS, min_size=1, max_size=4))
    rows = draw(st.lists(st.lists(CELLS, min_size=len(header), max_size=len(header)), max_size=4))
    return "\n".join(map(draw(st.sampled_from(",;\t")).join, [header, *rows])).encode()


@seeded(150)
@given(st.sampled_from([b"", b"time\n", b"\xff\xfe", b"PK\x03\x04", b"PAR1\x15"]), st.binary(max_size=60))
def test_any_bytes(start, rest):
    fleet_or_data_error(start + rest)


@seeded(300)
@given(tables(), OPTIONS)
def test_any_table(content, options):
    fleet_or_data_error(content, **options)


@pytest.mark.parametrize("write", ["to_excel", "to_parquet", "to_csv"])
def test_any_damage(write):
    getattr(br.datasets.load("pump_fleet").to_frame(), write)(stream := io.BytesIO(), index=False)
    whole, rng = np.frombuffer(stream.getvalue(), np.uint8), np.random.default_rng(1)
    for _ in range(25):
        damaged = whole.copy()
        damaged[rng.integers(len(whole), size=2)] = rng.integers(256, size=2)
        fleet_or_data_error(damaged.tobytes())
        fleet_or_data_error(whole[: rng.integers(len(whole))].tobytes())
