"""Whether the latest period's repairs were dearer, or longer, than like ones of the past.

An amount is divided by the usual one for its system and mode, and ranked among the past's. Ranks hold however
skewed the amounts are. Each becomes a standard normal score, and a group's scores are added up.
"""

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair.studies.monitor.latest import Latest

_LEAST_SPREAD = 0.1  # of log amounts: a record of flat rates does not make a slight change certain


def _normal_scores(values: np.ndarray, past: np.ndarray, spread: float) -> np.ndarray:
    """Return the normal scores of the values' ranks among `past`, which is sorted. Ties share a rank.

    Beyond the greatest past value, the tail is Pareto's with the exponent 1 / `spread`.
    """
    below = (np.searchsorted(past, values) + np.searchsorted(past, values, side="right")) / 2
    tail = (len(past) + 0.5 - below) / (len(past) + 1)
    tail *= np.maximum(values / max(past[-1], 1e-100), 1) ** (-1 / spread)
    return -special.ndtri(tail.clip(1e-300))


def _scored(latest: Latest, measure: str) -> pd.DataFrame:
    """Return the period's repairs that have an amount, each with its `usual` amount and its `score`.

    The usual amounts are estimates, so the scores of one system, or of one mode, share an error.
    `system_variance` and `mode_variance` are the variances of those errors.
    """
    repairs, rows = latest.repairs, latest.failures.dropna(subset=measure)
    model, system, code = repairs.model(measure), rows["system"].to_numpy(), rows["code"].to_numpy()
    past_system, past_code = latest.case.past._records.failure_system, repairs.modes.code
    usual = latest.usual_amount(measure, system, code)
    now = rows[measure].to_numpy() / usual.clip(1e-100)
    past = repairs.recorded(measure) / latest.usual_amount(measure, past_system, past_code).clip(1e-100)
    spread = max(np.log(past[past > 0]).std(), _LEAST_SPREAD) if (past > 0).any() else np.inf
    score, rank_variance = np.zeros((2, len(rows)))
    for law in np.unique(model.law_of[code]):  # a common mode has a distribution of its own
        own = model.law_of[code] == law
        like = np.sort(past[(model.law_of[past_code] == law) & ~np.isnan(past)])
        if len(like):
            # With many ties the past's own scores do not average 0.
            score[own] = _normal_scores(now[own], like, spread) - _normal_scores(like, like, spread).mean()
            rank_variance[own] = 1 / len(like)
    scales = model.systems
    of_each_system = np.where(scales.seen, scales.sd**2, scales.mean[scales.seen].var())
    return rows.assign(
        usual=usual,
        score=score,
        system_variance=of_each_system[system] / spread**2,
        mode_variance=np.log(model.mode_scale).var(axis=0)[code] / spread**2 + rank_variance,
    )


def _test(rows: pd.DataFrame, measure: str, key: str) -> pd.DataFrame:
    """Test the sum of the scores in each group of repairs, with a third of the false alarms."""
    # An error that k scores share adds k times its variance for each of them. That of a mode is taken to be
    # shared by the whole group, which errs on the quiet side.
    same_system = rows.groupby([key, "system"])["score"].transform("size")
    groups = rows.assign(system_variance=rows["system_variance"] * same_system).groupby(key)
    count, sums = groups.size(), groups[[measure, "usual", "score", "system_variance", "mode_variance"]].sum()
    variance = count * (1 + sums["mode_variance"]) + sums["system_variance"]
    table = pd.DataFrame({"observed": sums[measure], "expected": sums["usual"], "failures": count})
    return table.assign(p=special.ndtr(-sums["score"] / np.sqrt(variance)), weight=count / len(rows) / 3)


def dear_repairs(latest: Latest, measure: str) -> pd.DataFrame:
    """Test the "cost" or "downtime" of the fleet, each system and each mode, in a table like `Latest`'s."""
    rows = _scored(latest, measure).assign(fleet="all")
    fleet, systems, modes = (_test(rows, measure, key) for key in ("fleet", "system", "mode"))
    modes = modes.drop("", errors="ignore")  # the repairs that name none
    return pd.concat([fleet, latest.with_names(systems.reset_index()), modes.reset_index()])
