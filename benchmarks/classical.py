"""Each classical fit against SurPyval's, and against itself on ten times the systems, in CPU seconds.

Run ``python benchmarks/classical.py``, or name some of the fits after it. It takes about two minutes.
"""

import sys
import time
from functools import partial

import numpy as np
from measure import best_time, verdict
from surpyval import recurrent

import bayesrepair as br

SYSTEMS = 300  # with about ten failures each
COLUMNS = ["load", "coastal"]
LEVELS = {"beta": 1.4, "m_ref": 18, "level_cv": 0.5, "effect": [0.3, 0.4]}
REGRESSION = br.WithCovariates(br.PowerLaw(), COLUMNS)


def timed(work):
    return best_time(work, most=7, budget=2, clock=time.process_time)


def simulated(systems, process=None, truth=LEVELS):
    """Return systems of different ages, with two covariates and levels that differ."""
    ends = np.random.default_rng(1).uniform(500, 1500, systems)
    covariates = {"load": np.sin(ends), "coastal": np.resize([0, 1], systems)}
    return br.simulate(process or br.Hierarchical(REGRESSION), truth, ends, covariates=covariates, seed=1)


def arrays(fleet):
    """Return SurPyval's arguments: ages, systems and ends, and apart from them the covariates."""
    frame = fleet.to_frame()
    ends = (frame["event"] == "end").to_numpy(dtype=int)
    table = {"x": frame["time"].to_numpy(), "i": frame["system"].astype(int).to_numpy(), "c": ends}
    return table, fleet.covariates.loc[frame["system"], COLUMNS].to_numpy(dtype=float)


def ours(process):
    return partial(br.mle.fit, process=process)


def plain(fitter, **options):
    return lambda table, _: fitter.fit(**table, **options)


def regression(fitter, **options):
    return lambda table, covariates: fitter.fit(Z=covariates, **table, **options)


NHPP = partial(regression, recurrent.ProportionalIntensityNHPP, baseline=recurrent.CrowAMSAA)
REPAIRED = partial(simulated, process=br.Kijima(), truth={"beta": 2, "q": 0.5, "m_ref": 80})
MODES = {"mode_m_ref": [8, 5, 3, 2], "mode_beta": [2, 1, 1.3, 0.8], "level_cv": 1}
BY_MODE = partial(simulated, process=br.Hierarchical(br.ByMode(modes=list("abcd"))), truth=MODES)
# Each fit's fleet, our way to fit it, and SurPyval's if it has one.
FITS = {
    "constant rate": (simulated, ours(br.ConstantRate()), plain(recurrent.HPP)),
    "power law": (simulated, ours(br.PowerLaw()), plain(recurrent.CrowAMSAA)),
    "log-linear": (simulated, ours(br.LogLinear()), plain(recurrent.CoxLewis)),
    "covariates": (simulated, ours(REGRESSION), NHPP()),
    "levels": (simulated, ours(br.Hierarchical()), plain(recurrent.CrowAMSAA, frailty="gamma")),
    "levels and covariates": (simulated, ours(br.Hierarchical(REGRESSION)), NHPP(frailty="gamma")),
    "Andersen-Gill": (
        simulated,
        partial(br.mle.andersen_gill, columns=COLUMNS),
        regression(recurrent.AndersenGill, tie_method="breslow"),
    ),
    "Kijima I": (REPAIRED, ours(br.Kijima(1)), plain(recurrent.GeneralizedRenewal, kijima="i")),
    "Kijima II": (REPAIRED, ours(br.Kijima(2)), plain(recurrent.GeneralizedRenewal, kijima="ii")),
    "Kijima II with levels": (REPAIRED, ours(br.Hierarchical(br.Kijima())), None),
    "modes by system": (BY_MODE, ours(br.Hierarchical(br.ByMode())), None),
}


def with_reading():
    """Compare the power law from the table that SurPyval starts with, at 100,000 failures."""
    fleet = simulated(10_000, br.PowerLaw(), {"beta": 1.4, "n_expected": 100_000})
    frame, (table, _) = fleet.to_frame()[["system", "time", "event"]], arrays(fleet)
    own, fit = timed(lambda: br.mle.fit(br.Fleet.from_frame(frame)))
    theirs, other = timed(lambda: recurrent.CrowAMSAA.fit(**table))
    np.testing.assert_allclose(other.params[1], fit["beta"], rtol=1e-3)
    verdict("Reading and the power law, over SurPyval's fit", own / theirs, most=0.5)


def main():
    for name in sys.argv[1:] or FITS:
        make, fit, other = FITS[name]
        fleet = make(SYSTEMS)
        own, found = timed(partial(fit, fleet))
        if other:
            theirs, result = timed(partial(other, *arrays(fleet)))
            detail = f"{own:.4f} s against {theirs:.4f} s."
            if hasattr(found, "loglik") and name != "Andersen-Gill":
                detail += f" Our log-likelihood is higher by {found.loglik - result.log_likelihood:.1e}."
            verdict(f"{name}, over SurPyval's time", own / theirs, most=0.5, detail=detail)
        large = timed(partial(fit, make(10 * SYSTEMS)))[0]
        verdict(f"{name}, ten times the systems", large / own, most=12, detail=f"{large:.3f} s.")
    if not sys.argv[1:]:
        with_reading()


if __name__ == "__main__":
    main()
