"""One process of every kind, and a small fleet for each."""

import itertools

import numpy as np

import bayesrepair as br
from bayesrepair.cli.notation import as_process

IN_SERVICE = ["2019-01-01", "2019-09-15", "2020-04-01", "2019-05-20"]


def fleet_for(kind):
    if kind in ("by_mode", "modes_by_system"):
        truth = {"mode_m_ref": [4, 3, 2], "mode_beta": [2.2, 1.3, 1]}
        return br.simulate(br.ByMode(modes=list("abc")), truth, [1000, 900, 800, 1000], unit="hours", seed=1)
    if kind in ("groups", "with_retirement"):
        text, truth = KINDS[kind]
        sites = {"site": np.repeat(list("abcdef"), 4)}
        return br.simulate(as_process(text), truth, [1000] * 24, covariates=sites, unit="hours", seed=1)
    if kind in ("with_calendar", "changing_covariate", "sized") or kind in COMBINED:
        return dated_fleet()
    # The IBM rate can only fall, so it has no classical estimate on a fleet that wears out.
    truth = {"beta": 0.6 if kind == "ibm" else 1.6, "m_ref": 9}
    process = br.Bathtub() if kind == "bathtub" else br.PowerLaw()
    truth = KINDS[kind][1] if kind == "bathtub" else truth
    sites = {"site": ["coast", "coast", "inland", "inland"]}
    return br.simulate(process, truth, [1000, 900, 800, 1000], covariates=sites, unit="hours", seed=1)


def dated_fleet():
    ends, starts = [1000, 900, 800, 1000], np.array(IN_SERVICE, dtype="datetime64[D]")
    blank = br.Fleet.from_times([[]] * 4, end=ends, start=starts, unit="days")
    loads = {"system": list("1122334"), "time": [0, 400, 0, 650, 0, 200, 0], "load": [3, 5, 6, 2, 4, 5, 3]}
    return br.simulate(br.PowerLaw(), {"beta": 1.6, "m_ref": 9}, blank.with_changes(loads), seed=1)


# Each process as the command line spells it, with true values for a study.
KINDS = {
    "power_law": ("power_law", {"beta": 1.5, "m_ref": 9}),
    "constant_rate": ("constant_rate", {"m_ref": 9}),
    "log_linear": ("log_linear", {"slope": 1, "m_ref": 9}),
    "log_quadratic": ("log_quadratic", {"slope": 1, "bend": 0.2, "m_ref": 9}),
    "log_cubic": ("log_cubic", {"slope": 1, "bend": 0.2, "twist": 0.1, "m_ref": 9}),
    "ibm": ("ibm", {"share": 0.4, "decay": 8, "m_ref": 9}),
    "bathtub": ("bathtub", {"share": 0.5, "early": 0.4, "late": 5, "m_ref": 14}),
    "known_break": ("piecewise(breaks=[500])", {"beta": [1, 2], "m_ref": 9}),
    "restart": ("piecewise(breaks=[500], join=restart)", {"beta": [1, 2], "step": 3, "m_ref": 9}),
    "unknown_break": ("piecewise(n_breaks=1)", {"beta": [1, 2], "tau": 500, "m_ref": 9}),
    "unknown_jump": ("piecewise(n_breaks=1, join=jump)", {"beta": [1, 1], "step": 3, "tau": 500, "m_ref": 9}),
    "hierarchical": ("hierarchical", {"beta": 1.5, "level_cv": 0.4, "m_ref": 9}),
    "varying_shape": (
        "hierarchical(vary=[m_ref, beta])",
        {"beta": 1.5, "level_cv": 0.4, "beta_spread": 0.2, "m_ref": 9},
    ),
    "groups": ("hierarchical(groups=site)", {"beta": 1.5, "level_cv": 0.4, "group_cv": 0.4, "m_ref": 9}),
    "with_retirement": (
        "with_retirement",
        {"beta": 1.5, "level_cv": 0.4, "m_ref": 9}
        | {"association": 1, "retirement_beta": 3, "retirement_hazard": 0.8},
    ),
    "unpooled": ("unpooled", {"beta": 1.5, "system_n_expected": 9}),
    "with_covariates": ("with_covariates(power_law, [site])", {"beta": 1.5, "effect": 0.5, "m_ref": 9}),
    "changing_covariate": ("with_covariates(power_law, [load])", {"beta": 1.5, "effect": 0.5, "m_ref": 9}),
    "sized": ("with_covariates(power_law, size=load)", {"beta": 1.5, "m_ref": 2}),
    "with_calendar": (
        "with_calendar(changes={'seals': '2021-01-01'}, season=1)",
        {"beta": 1.5, "effect": -0.3, "season": [0.3, 0], "m_ref": 9},
    ),
    "drifting": ("drifting", {"beta": 1.5, "drift": 0.5, "burst": 0.1, "m_ref": 9}),
    "by_mode": (
        "by_mode(modes=[a, b, c])",
        {"beta": 1.5, "beta_spread": 0.3, "mode_cv": 0.5, "n_expected": 36},
    ),
    "modes_by_system": (
        "hierarchical(by_mode(modes=[a, b, c]))",
        {"beta": 1.5, "beta_spread": 0.3, "mode_cv": 0.5, "level_cv": 0.5, "n_expected": 36},
    ),
    "pooled_kijima": (
        "hierarchical(with_covariates(kijima, [site]))",
        {"beta": 2, "q": 0.5, "effect": 0.5, "level_cv": 0.4, "m_ref": 20},
    ),
    "kijima": ("kijima", {"beta": 2, "q": 0.5, "m_ref": 20}),
    "renewal": ("renewal", {"shape": 1.5, "mean_gap": 120}),
}

# Each wrapper around another process, with its true values. Every pair is a kind, and so are all four.
WRAPPERS = {
    "pooling": ("hierarchical({})", {"level_cv": 0.4}),
    "covariates": ("with_covariates({}, [load])", {"effect": 0.5}),
    "season": ("with_calendar({}, season=1)", {"season": [0.3, 0]}),
    "drift": ("drifting({})", {"drift": 0.5, "burst": 0.1}),
}


def combined(names):
    text, truth = KINDS["power_law"]
    for name in names:
        text, truth = WRAPPERS[name][0].format(text), truth | WRAPPERS[name][1]
    return text, truth


COMBINED = {"_".join(pair): combined(pair) for pair in itertools.combinations(WRAPPERS, 2)}
COMBINED["all_four"] = combined(WRAPPERS)
KINDS |= COMBINED


class Saturating(br.RateShape):
    """A user's own shape: a rate that climbs to a plateau. Piecewise has a `tau` too, to no effect here."""

    parameters = {"tau": br.priors.LogNormal(-1, 1)}  # noqa: RUF012

    def mean(self, u, xp, tau):
        return u - tau * xp.log1p(u / tau)

    def rate(self, u, xp, tau):
        return u / (u + tau)
