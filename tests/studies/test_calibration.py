from dataclasses import dataclass

import numpy as np
import pytest

import bayesrepair as br
from bayesrepair.processes.baselines.power_law import PowerLawModel

from sbc import calibrate, standard_cases

CASES = standard_cases()
MIXED = CASES["power law, mixed censoring"]


@dataclass(frozen=True)
class FromNew(br.PowerLaw):
    """A wrong likelihood: it takes every window to begin at age 0."""


class FromNewModel(PowerLawModel, of=FromNew):
    def arrays(self, folds):
        d = super().arrays(folds)
        return d | {"log_ratio": np.full_like(d["log_ratio"], -1e100)}


@dataclass(frozen=True)
class Deaf(br.PowerLaw):
    """A wrong likelihood that ignores the shape's evidence, so β's posterior is its prior."""


class DeafModel(PowerLawModel, of=Deaf):
    def shape_and_exposure(self, d, p, xp):
        return super().shape_and_exposure(d, {"beta": np.ones_like(p["beta"])}, xp)


@pytest.mark.parametrize(
    ("name", "replicates"),
    [("power law, mixed censoring", 200), ("piecewise, unknown break", 80), ("hierarchical level", 80)],
)
def test_the_exact_engine_is_calibrated(name, replicates):
    result = calibrate(CASES[name], replicates, engine="exact", draws=50, seed=1)
    assert result.ok, result
    assert set(CASES[name].priors) <= {label.partition("[")[0] for label in result.table.index}


@pytest.mark.parametrize("wrong", [FromNew, Deaf])
def test_a_wrong_likelihood_fails(wrong):
    result = calibrate(MIXED, 150, engine="exact", draws=50, seed=1, fitted=wrong(ref_age=1000))
    assert not result.ok
    assert repr(result).startswith("Not calibrated")


@pytest.mark.slow
def test_nuts_is_calibrated():
    assert calibrate(MIXED, 100, engine="nuts", draws=500, seed=1).ok
