import pandas as pd
import pytest

import bayesrepair as br

from typed import answer, run

EXACT = "--engine exact --seed 1"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def post():
    return br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)


def test_forecast(post):
    options = "--horizon 500 --horizon-of 2=100 --new-systems 2 --joining 250 --periods 2 --next-failure"
    data = answer(f"forecast crow_three {EXACT} {options} --csv out.csv")
    same = br.forecast(post, [500, 100, 500, 500, 500], new_systems=2, joining=250, periods=2, seed=1)
    assert (data["total"]["lower"], data["total"]["upper"]) == same.interval()
    assert list(pd.read_csv("out.csv")["horizon"]) == [500, 100, 500, 250, 250]
    assert data["next_failure"]["median"] == br.next_failure(post).median and not data["plug_in"]


def test_overhaul():
    line = "overhaul crow_overhaul --repair-cost 29860 --overhaul-cost 100000"
    assert answer(f"{line} {EXACT}")["age"] is None
    assert answer(f"{line} --engine mle --method upper-bound --level 0.95")["age"] == pytest.approx(
        3237, abs=1
    )


def test_spares_warranty_and_targets(post):
    assert answer(f"spares crow_three {EXACT} --lead-time 500")["stock"] == br.spares(post, 500).stock
    reserve = br.warranty(post, 1000, units=9, repair_cost=5, seed=1).reserve
    assert (
        answer(f"warranty crow_three {EXACT} --period 1000 --units 9 --repair-cost 5")["reserve"] == reserve
    )
    data = answer(f"targets crow_three {EXACT} --reliability 0.8 --duration 40 --mtbf 200")
    assert data["longest_mission"]["duration"] == br.longest_mission(post, 0.8, age=2000).duration
    assert data["greatest_age"]["age"] == br.greatest_age(post, 0.8, 40).age
    assert data["mtbf_target"]["probability"] == br.mtbf_target(post, 200).probability


def test_sensitivity(tmp_path):
    versus = "--versus '<i>$x^$=beta ~ Between(2.5, 4); m_ref ~ Gamma(4, 1)' --versus +cmd=sceptical"
    line = f"sensitivity crow_three --seed 1 --prior 'beta=Between(1, 2)' {versus} --no-standard --csv t.csv"
    data = answer(f"{line} --report r.html")
    assert list(data["priors"]) == ["yours", "<i>$x^$", "+cmd"] and not data["robust"]
    assert data["priors"]["<i>$x^$"]["m_ref"] == "Gamma(shape=4, rate=1)"
    assert "'+cmd" in (tmp_path / "t.csv").read_text()
    page = (tmp_path / "r.html").read_text()
    assert "<i>$x" not in page and page.index("The choice of prior") < page.index("<img")


@pytest.mark.parametrize("engine", ["exact", "mle"])
@pytest.mark.parametrize(
    ("line", "words", "pictures"),
    [
        ("forecast --horizon 500 --periods 5", "of failures for 3 systems", 1),
        ("overhaul --repair-cost 1 --overhaul-cost 4 --current-interval 1500", "Overhaul at age", 1),
        ("spares --lead-time 500", "spares for 3 systems", 1),
        ("warranty --period 500 --units 10 --repair-cost 3", "for 10 new units", 1),
        ("targets --mtbf 200", "is at least 200 hours", 0),
    ],
)
def test_reports(line, words, pictures, engine, tmp_path):
    result = run(f"{line} crow_three --engine {engine} --report r.html")
    page = (tmp_path / "r.html").read_text()
    assert result.exit_code == 0 and words in result.stdout and words in page
    assert page.count("<img") >= pictures


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast --horizon -5", "horizon must be"),
        ("forecast --horizon 5 --system X", "Unknown system"),
        ("forecast --horizon 5 --horizon-of X=3", "Unknown system"),
        ("overhaul --repair-cost -1 --overhaul-cost 4", "repair_cost must be"),
        ("spares --lead-time 5 --service-level 95", "service_level must lie"),
        ("warranty --period 5", "no cost for any failure"),
        ("targets", "Give a target"),
        ("targets --mtbf 5 --duration 3", "--duration needs"),
        ("sensitivity --versus 'a=Between(1, 2)'", "Name each parameter"),
        ("sensitivity --versus default=wider", "names the baseline"),
    ],
)
def test_bad_input(line, message):
    result = run(f"{line} crow_three {EXACT}")
    assert result.exit_code == 2 and message in result.stderr and not result.stdout


def test_overhaul_takes_the_mean_cost_from_the_data():
    rows = {"system": "A", "time": [400, 700, 900, 1000], "event": [1, 1, 1, 0], "cost": [1, 2, 6, None]}
    pd.DataFrame(rows).to_csv("costs.csv", index=False)
    line = "overhaul costs.csv --engine mle --overhaul-cost 10"
    assert answer(line)["age"] == pytest.approx(answer(f"{line} --repair-cost 3")["age"])
    assert "A repair is taken to cost 3" in run(line).stdout
    assert run("overhaul crow_three --engine mle --overhaul-cost 10").exit_code == 2
