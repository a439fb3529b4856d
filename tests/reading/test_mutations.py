"""Any mutation of a sample gives a fleet or a DataError, and the account of its rows adds up."""

import io
import warnings

import numpy as np
import pytest

import bayesrepair as br

YEAR = {"log_start": "2020-01-05", "export_date": "2020-12-31"}
# Rows are parted by spaces. Each sample reads with its options.
SAMPLES = [
    ("system,time,event,part A,2,1,seal A,5,pm,pump A,6,overhaul, A,9,0, B,3,1,pump B,8,0,", {}),
    ("system,time,event,part A,2,1,seal A,5,1,pump A,9,0, B,3,1,pump B,8,0,", {"where": "part=pump"}),
    ("system,time,event,count A,2,1,2 A,5,1,1 A,9,0,1 rest,9,0,4 rest,7,0,2", {}),
    ("system,gap,event,part A,2,1,seal A,3,1,pump A,4,0, B,8,0,", {"where": "part!=seal"}),
    ("unit,age,cost A,2,5 A,4,0 A,9,0 B,3,7 B,3,7 B,8,0", {"end_mark": {"cost": 0}, "ties": "merge"}),
    ("unit,age,x,y A,20,p,8.5 A,40,q,9.5 B,30,p,7.5 B,80,p,9.5 C,5,q,8.5", {"end": 90, "never_failed": 2}),
    ("id,start,stop,event,load A,0,2,1,4 A,2,5,1,4 A,9,9,0,4 B,3,6,1,5 B,7,8,0,5", {}),
    ("system,start,end,failures A,0,5,2 A,5,9,0 B,2,8,3", {}),
    ("system,time,cumulative A,0,0 A,5,2 A,9,2 B,8,3", {}),
    ("unit,end,T1,T2,T3 A,9,1,3,4 B,9,2,, C,8,,,", {}),
    ("row,P1,P2 1,3,4 2,8, end,9,9", {}),
    ("asset,date,failures A,2020-01-31,2 A,2020-02-29,0 A,2020-03-31,5 A,2020-04-30,1", YEAR),
    (
        "asset,date,type,installed,retired A,2020-01-02,BRK,2019,9999-12-31 A,2020-03-01,BRK,2019,9999-12-31 "
        "A,2020-03-01,SRV,2019,9999-12-31 B,2020-06-01,BRK,2020,2020-09-01 C,2021-02-01,BRK,2018,",
        {"types": "BRK", "merge_same_day": True, **YEAR},
    ),
    (
        "asset,date,event,stage A,2020-01-01,start,done A,2020-01-03,end,done A,2020-02-01,start,done "
        "A,2020-03-01,failure,done B,2020-01-02,overhaul,done B,2020-04-01,failure,void",
        {"where": "stage!=void", "in_service": "2020-01-01", **YEAR},
    ),
]
CELLS = (
    *("", "", "0", "1", "2", "3", "-1", "2.5", "1e300", "1e9", "x", "A", "end", "start", "count", "overhaul"),
    *("cancelled", "2020", "2020-01-05", "2020-12-31 12:00", "9999-12-31", "1700-01-01", "12:30"),
)
HEADERS = ("", "qty", "status", "weight", "date", "start", "end", "n", "mode", "downtime", "installed", "zz")
OPTIONS = [{}, {}, {"skip_bad_rows": True}, {"skip_bad_rows": True, "drop_repeats": True}]


def mutate(rows, rng):
    i, j = rng.integers(1, len(rows)), rng.integers(len(rows[0]))
    match rng.integers(8):
        case 0 if len(rows) > 2:
            del rows[i]
        case 1:
            rows.insert(i, list(rows[rng.integers(1, len(rows))]))
        case 2:
            rows[0][j] = rng.choice(HEADERS)
        case 3:
            pool = rng.choice(CELLS, 2) if rng.random() < 0.5 else [row[j] for row in rows[1:]]
            for row in rows:
                row.append(rng.choice(HEADERS if row is rows[0] else pool))
        case 4 if len(rows[0]) > 2:
            for row in rows:
                del row[j]
        case _:
            rows[i][j] = rng.choice(CELLS)


def check(rows, options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return br.check_data(io.StringIO("\n".join(map(",".join, rows))), header_row=1, **options)


def assert_sound(found, rows):
    assert repr(found)
    if found.fleet is None:
        assert len(found.problems)
        return
    account = found.account
    assert account.failures == found.fleet.n_failures and 0 < found.fleet.exposure < np.inf
    counts = [*account.used.values(), *account.left_out.values()]
    assert account.rows == sum(counts) and all(count > 0 for count in counts)
    if account.entry == "row":
        assert account.rows == sum(map(any, rows[1:]))
    if not any(f"{role} = " in found.understood.get("Columns", "") for role in ("failures", "cumulative")):
        assert account.failures == account.used.get("failures", 0)


@pytest.mark.parametrize("seed", range(len(SAMPLES)))
def test_any_mutation(seed, rounds=40):
    text, options = SAMPLES[seed % len(SAMPLES)]
    rng, fleets = np.random.default_rng(seed), 0
    assert check([row.split(",") for row in text.split()], options).ok
    for _ in range(rounds):
        rows = [row.split(",") for row in text.split()]
        for _ in range(rng.integers(1, 4)):
            mutate(rows, rng)
        found = check(rows, options | rng.choice(OPTIONS))
        assert_sound(found, rows)
        fleets += found.fleet is not None
    assert fleets
