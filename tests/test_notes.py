"""Typed notes and retired systems: they go wherever the fleet goes."""

import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from threading import Barrier

import pytest
from typer.testing import CliRunner

import bayesrepair as br
from bayesrepair._common.notes import Cure, Note, Weight, collecting, warn, written_for
from bayesrepair.cli.app import make_app
from bayesrepair.data.fleet import with_retired

APP = make_app()
DOUBT = Note(
    "The meter is odd.", "meter", Weight.DOUBT, [Cure("If it is none", {"columns": {"time": "A b"}})]
)
MINOR = (Note("Skipped a title."), "Read commas as decimal marks.")
TIMES = {"kept": [10, 40, 70, 90], "gone": [20, 20, 50], "scrapped": [30, 95]}
PLAIN = br.Fleet.from_times(TIMES, {"kept": 100, "gone": 60, "scrapped": 95}, unit="days")
FLEET = replace(with_retired(PLAIN, ["scrapped", "gone"]), notes=(*MINOR, DOUBT))


def run(*arguments):
    return CliRunner().invoke(APP, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("notes") / "fit.nc"
    br.fit(FLEET, engine="exact", draws=200, seed=1).save(path)
    return path


@pytest.mark.parametrize(
    ("syntax", "cure"),
    [
        ("python", "columns={'time': 'A b'}"),
        ("command line", '--columns "time=A b"'),
        ("analysis file", 'columns = {time = "A b"}'),
    ],
)
def test_a_cure_is_in_the_syntax_of_whoever_opens_the_note(syntax, cure, saved):
    with written_for(syntax):
        for note in (pickle.loads(pickle.dumps(DOUBT)), br.load(saved).fleet.notes[-1]):
            assert note == f"The meter is odd. If it is none, set {cure}." and vars(note) == vars(DOUBT)


def test_a_question_comes_in_one_syntax(tmp_path):
    (log := tmp_path / "log.csv").write_text("system,date\nA,01/02/2024\nA,03/04/2024\nA,05/06/2024\n")
    (tmp_path / "a.toml").write_text('[data]\nsource = "log.csv"\n')
    with pytest.raises(br.DataError) as error:
        br.read(log)
    texts = [str(error.value), run("mle", log).output, run("run", tmp_path / "a.toml").output]
    for text, own in zip(texts, forms := ["day_first=True", "--day-first", "day_first = true"], strict=True):
        assert [form for form in forms if form in text] == [own]


def test_weighty_notes_reach_python_s_results(saved):
    post = br.load(saved)
    for result in (
        post,
        br.mle.fit(FLEET),
        br.forecast(post, 10, seed=1),
        br.outlook(FLEET, draws=50, seed=1),
    ):
        assert repr(result).count(DOUBT) == 1 and DOUBT.text in result._repr_html_()
        assert MINOR[0] not in repr(result)
        assert [note["kind"] for note in result.to_dict()["assumptions"]] == ["meter"]
    assert "rests on how" not in repr(br.mle.fit(PLAIN))


def test_a_doubt_leads_the_analysis():
    found = br.analyse(FLEET, 10, engine="exact", seed=1)
    assert DOUBT in repr(found).splitlines()[1] and repr(found).count(DOUBT) == 1 and DOUBT in found.findings


def test_a_command_leads_with_the_weighty_notes_and_folds_the_rest(saved, tmp_path):
    lines = run("forecast", saved, "--horizon", 10, "--report", tmp_path / "a.html").stdout.splitlines()
    assert lines[0].startswith(DOUBT.text) and "2 minor notes" in lines[1] and lines[2].startswith("Forecast")
    shown, _, folded = (tmp_path / "a.html").read_text(encoding="utf-8").partition("<details")
    assert DOUBT.text in shown and MINOR[0] not in shown and MINOR[0] in folded
    data = json.loads(run("forecast", saved, "--horizon", 10, "--json").stdout)
    assert len(data["notes"]) == 3
    assert data["assumptions"][0]["cures"][0]["options"] == {"columns": {"time": "A b"}}


def test_the_clean_file_keeps_the_weighty_notes_and_the_retired(saved, tmp_path):
    run("check", saved, "--write", tmp_path / "clean.csv")
    run("check", tmp_path / "clean.csv", "--write", tmp_path / "again.csv")
    with collecting():
        again = br.read(tmp_path / "again.csv")
    assert [(note, note.weight) for note in again.notes if note.kind == "meter"] == [
        (DOUBT.text, Weight.DOUBT)
    ]
    assert (again.retired, again.checksum, again.covariates.shape[1]) == (FLEET.retired, FLEET.checksum, 0)


def test_retirements_go_with_the_fleet(saved):
    copies = [pickle.loads(pickle.dumps(FLEET)), br.untie(FLEET, "merge"), br.read(FLEET.to_frame())]
    for fleet in (FLEET, *copies, br.load(saved).fleet):
        assert fleet.retired == ("gone", "scrapped")
    assert FLEET.select(["scrapped", "kept"]).retired == ("scrapped",)
    assert [FLEET.truncate(age).retired for age in (55, 60, 99)] == [(), ("gone",), ("gone", "scrapped")]
    assert with_retired(PLAIN, PLAIN.systems).retired == ()


def test_a_stored_fit_keeps_its_notes_and_its_retirements():
    fleet = br.load(Path(__file__).parent / "saved_fits/format_2_notes.nc").fleet
    assert fleet.retired == FLEET.retired and fleet.notes == FLEET.notes
    assert vars(fleet.notes[-1]) == vars(DOUBT)


def test_a_thread_collects_only_its_own_warnings():
    both = Barrier(2, timeout=30)

    def work(name):
        with collecting() as caught:
            both.wait()
            warn(name)
            both.wait()
        return list(map(str, caught))

    filters = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(work, "ab")) == [["a"], ["b"]]
    assert warnings.filters == filters
    with pytest.warns(br.AnalysisWarning, match="c"):
        warn("c")


def test_escape_codes_in_names_are_spelled_out():
    name = "\x1b]0;title\x07\x9b2J\r"
    fleet = br.Fleet.from_times({name: [1, 2, 4], "b": [3]}, 5)
    with pytest.raises(br.DataError) as error:
        fleet.select("c")
    for text in (repr(fleet), repr(br.mle.first_look(fleet, seed=1)), str(error.value), Note(name)):
        assert "\\x1b" in text and not set(text) & set("\x1b\x07\x9b\r")
    assert fleet.systems[0] == name
