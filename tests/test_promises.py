"""What a release promises: its public names keep working, and what it stored keeps opening.

After adding a public name or a kind of process, run this file as a script to add to the records. They only
grow: a function that gains an option gets a second line, and a stored file is never replaced.
"""

import inspect
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import typer

import bayesrepair as br
from bayesrepair.cli.app import make_app
from bayesrepair.cli.notation import as_process
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.fits.storage import FORMAT_VERSION

from kinds import KINDS, Saturating, fleet_for

HERE = Path(__file__).parent
INTERFACE, SAVED = HERE / "public_interface.txt", HERE / "saved_fits"
ANSWERS, CHECKPOINT = SAVED / "answers.json", SAVED / "format_1_checkpoint.json"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [item.replace(annotation=item.empty) for item in parameters if not re.match("_|self$", item.name)]
    return str(inspect.Signature(bare))


def described(name, value):
    if not inspect.isclass(value):
        yield name + signature(value)
        return
    # Results are made by the package, so their constructors are no promise.
    is_result = hasattr(value, "_blocks")
    yield name if is_result or issubclass(value, Exception) else name + signature(value)
    members = {*dir(value), *getattr(value, "__dataclass_fields__", ())} - set(dir(Exception))
    for member in sorted(item for item in members if not item.startswith("_")):
        attribute = getattr(value, member, None)
        yield f"{name}.{member}{signature(attribute) if callable(attribute) else ''}"


def interface():
    for prefix in ("", "mle.", "plots.", "priors.", "datasets."):
        module = getattr(br, prefix[:-1]) if prefix else br
        for name in sorted(module.__all__):
            if callable(value := getattr(module, name)):
                yield from described(f"br.{prefix}{name}", value)
    for name, command in sorted(typer.main.get_command(make_app()).commands.items()):
        flags = sorted(flag for item in command.params for flag in item.opts if flag.startswith("--"))
        yield f"bayesrepair {name} {' '.join(flags)}"


def answers(post):
    return {
        "process": repr(post.process),
        "data": post.fleet.checksum,
        "priors": repr(post.priors),
        "expected": post.curve("expected_failures", 700).iloc[0].tolist(),
    }


def study(checkpoint):
    truth = {"beta": 1.5, "lam": 1e-4}
    return br.small_fleet_study(
        truth=truth, systems=3, end=1000, replicates=50, quantities=["beta"], checkpoint=checkpoint
    )


def test_a_stored_checkpoint_gives_its_finished_cells(tmp_path):
    table = study(shutil.copy(CHECKPOINT, tmp_path)).table
    assert table["rmse"].tolist() == [row["rmse"] for row in json.loads(CHECKPOINT.read_text())["rows"]]


def parts(line):
    """Return a line's name, its arguments by position, and its keywords or flags."""
    if line.startswith("bayesrepair "):
        return " ".join(line.split()[:2]), [], set(line.split()[2:])
    name, _, inside = line.partition("(")
    positional, _, keywords = re.sub(r"(^|, )\*, ", "|", inside[:-1]).partition("|")
    positional, keywords = (re.findall(r"(?:\([^)]*\)|[^, ])+", text) for text in (positional, keywords))
    return name, positional, set(keywords)


def keeps(now, then):
    """Say whether every call that the line `then` allowed means the same under the line `now`."""
    (name, positional, keywords), (old_name, old_positional, old_keywords) = parts(now), parts(then)
    if name == then:  # a name alone promises no arguments
        return True
    added = positional[len(old_positional) :] + list(keywords - old_keywords)
    optional = all("=" in item or item[0] in "-*" for item in added)
    kept = [
        new.partition("=")[0] if "=" not in old else new
        for new, old in zip(positional, old_positional, strict=False)
    ]
    same = name == old_name and kept == old_positional  # an argument may gain a default
    return same and old_keywords <= keywords and optional


def unrecorded():
    recorded = INTERFACE.read_text(encoding="utf-8").splitlines()
    for line in interface():
        name, _, flags = parts(line)
        if line.startswith("bayesrepair "):
            known = {flag for old in recorded if old.startswith(f"{name} ") for flag in old.split()}
            yield from [" ".join([name, *sorted(flags - known)])] if flags - known else []
        elif line not in recorded:
            yield line


def test_every_recorded_name_and_signature_still_works():
    now = {parts(line)[0]: line for line in interface()}
    recorded = INTERFACE.read_text(encoding="utf-8").splitlines()
    assert [line for line in recorded if not keeps(now.get(parts(line)[0], ""), line)] == []


def test_every_public_name_is_recorded():
    assert list(unrecorded()) == []


@pytest.mark.parametrize("now", ["f(a, *, c=1)", "f(b, a, *, c=1)", "f(a, b, *, c=2)", "f(a, b, *, c=1, d)"])
def test_a_break_is_noticed(now):
    assert keeps("f(a, b, e=0, *, d=(1, 2), c=1)", "f(a, b, *, c=1)") and not keeps(now, "f(a, b, *, c=1)")


def stored_kinds():
    return {name.split("_", 2)[2] for name in json.loads(ANSWERS.read_text())}


def test_every_kind_has_a_stored_fit():
    assert stored_kinds() >= set(KINDS)


@pytest.mark.parametrize("name", json.loads(ANSWERS.read_text()))
def test_a_saved_fit_of_every_kind_opens_whole(name):
    post, then = br.load(SAVED / f"{name}.nc"), json.loads(ANSWERS.read_text())[name]
    now = answers(post)
    # Kijima's curve is simulated, and NumPy does not promise the same random stream for ever.
    np.testing.assert_allclose(
        now.pop("expected"), then.pop("expected"), rtol=0.1 if "kijima" in name else 1e-6
    )
    assert now == then
    assert post.summary()["median"].notna().all()


STATED = {"beta": "StudentT(4, 1.5, 0.5)", "mtbf": "InverseGamma(3, 200)"}
# Saved files that are no posterior of one of the kinds.
OTHERS = {
    "classical": lambda: br.mle.fit(fleet_for("power_law"), br.Hierarchical()),
    "dated": lambda: br.fit(br.datasets.load("pump_orders"), engine="exact", draws=50, chains=2, seed=1),
    "predictive": lambda: br.fit(
        fleet_for("power_law"), priors=STATED, engine="exact", draws=50, chains=2, seed=1
    ).with_predictive(),
    "own_shape": lambda: br.fit(fleet_for("own"), Saturating(), engine="exact", draws=50, chains=2, seed=1),
}


def other_answers(fit):
    ages = fit.fleet.summary()["age"].to_numpy()
    expected = predictor_of(fit).expected(ages, ages + 100, np.arange(len(ages))).sum(axis=1).mean()
    table = fit.fleet.to_frame()
    filled = {name: int((table[name].notna() & (table[name] != "")).sum()) for name in table}
    return {
        "class": type(fit).__name__,
        "data": fit.fleet.checksum,
        "cells": filled,
        "expected": float(expected),
    }


@pytest.mark.parametrize("name", OTHERS)
def test_other_saved_files_open_whole(name):
    fit = br.load(SAVED / f"format_2_{name}.nc", process=Saturating if name == "own_shape" else None)
    now, then = other_answers(fit), json.loads((SAVED / f"format_2_{name}.json").read_text())
    assert now.pop("expected") == pytest.approx(then.pop("expected"), rel=1e-5)
    assert now == then


if __name__ == "__main__":
    for name, make in OTHERS.items():
        if not (path := SAVED / f"format_2_{name}.nc").exists():
            (fit := make()).save(path)
            path.with_suffix(".json").write_text(json.dumps(other_answers(fit), indent=2) + "\n")
    added = [f"{line}\n" for line in unrecorded()]
    with INTERFACE.open("a", encoding="utf-8") as file:
        file.writelines(added)
    record = json.loads(ANSWERS.read_text())
    for kind, (text, _) in KINDS.items():
        if kind not in stored_kinds():
            name = f"format_{FORMAT_VERSION}_{kind}"
            post = br.fit(fleet_for(kind), as_process(text), draws=50, chains=2, seed=1)
            post.save(SAVED / f"{name}.nc")
            record[name] = answers(post)
            ANSWERS.write_text(json.dumps(record, indent=2) + "\n")
