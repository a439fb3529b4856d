"""The result of a prior sensitivity analysis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.results import Result, blocks_of, figures
from bayesrepair._common.text import figure, percent
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import element
from bayesrepair.decisions.shared import share, span
from bayesrepair.studies.sensitivity.influence import CONFLICT
from bayesrepair.studies.sensitivity.tipping import TippingPoint
from bayesrepair.studies.sensitivity.verdict import spanned


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """How the conclusions change with the priors. The first set of priors is the baseline.

    Attributes
    ----------
    verdict : str
        The answer in words.
    robust : bool or None
        Whether every conclusion holds under every set of priors that the data allow, and under the baseline;
        None if there are no two to compare, or if a change is within Monte Carlo error of its limit.
    table : DataFrame
        A row for each set: `trend`, `p_rising`, the median of each shape parameter and of the `forecast`
        (with `_lower` and `_upper`), `conflict_p`, and whether the set is `rejected`. With costs:
        `overhaul_age`, `p_never_pays`, and `overhaul_regret`, the share by which the baseline's plan costs
        more than this row's own. With covariates: each `rate_ratio[...]` and `p_higher[...]`. With systems
        that differ: `worst_system` and `ranking_regret`.
    power_scaling : DataFrame
        By set and parameter: ArviZ's sensitivity `to_prior` and `to_likelihood`, and a `diagnosis`.
    conflicts : DataFrame
        By set and parameter: the `prior_median`, the `data_median`, and the `p_value` of their difference.
    prior_curves : DataFrame
        By set and age: the failures that the priors expect of a new system (`median`, `lower`, `upper`),
        and whether they are `scaled` to the observed count.
    tipping_point : TippingPoint or None
        None where the trend is assumed.
    by_weight : DataFrame or None
        If a set borrows from earlier fleets: the conclusions of `table`, by the `weight` given to history.
    fits : dict of Posterior
        By the name of their priors.
    ok : bool
        Whether the sampler passed its checks in every fit that was used.
    notes : tuple of str
        What was left out, and cautions.
    """

    verdict: str
    robust: bool | None
    table: pd.DataFrame
    power_scaling: pd.DataFrame
    conflicts: pd.DataFrame
    prior_curves: pd.DataFrame
    tipping_point: TippingPoint | None
    by_weight: pd.DataFrame | None
    fits: dict[str, Posterior]
    horizon: float
    threshold: float
    level: float
    seed: int
    ok: bool
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        found = {name: value for name, value in figures(self).items() if name != "prior_curves"}
        return found | {"priors": {name: post._fitted.prior_texts for name, post in self.fits.items()}}

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [
            self.verdict,
            *table_blocks(self),
            reading_key(self),
            *(blocks_of(self.tipping_point) if self.tipping_point else []),
            *weight_blocks(self),
            *conflict_lines(self),
            *parameter_blocks(self),
            *self.notes,
        ]


def baseline(result: Sensitivity) -> Posterior:
    """Return the fit under the first set of priors."""
    return next(iter(result.fits.values()))


def weight_blocks(result: Sensitivity) -> list[str | pd.DataFrame]:
    """Show the conclusions against the weight given to earlier fleets, if any prior is borrowed."""
    if result.by_weight is None:
        return []
    matters = result.by_weight["trend"].nunique() > 1
    changes = " (which changes the conclusion on the trend)" if matters else ""
    return [f"By the weight given to history{changes}:", _in_words(result.by_weight.rename(index=share))]


def table_blocks(result: Sensitivity) -> list[str | pd.DataFrame]:
    """Return the table in words, with the sets that the data reject apart from those that they allow."""
    table, rejected = _in_words(result.table), result.table["rejected"]
    if not rejected.any():
        return [table]
    parts = {"Priors that the data allow:": table[~rejected], "Priors that the data reject:": table[rejected]}
    return [block for title, rows in parts.items() if len(rows) for block in (title, rows)]


def parameter_blocks(result: Sensitivity) -> list[str | pd.DataFrame]:
    """Return each free parameter's prior in the baseline, its medians, and what power-scaling finds."""
    base, scaling, rows = baseline(result), result.power_scaling, {}
    draws = base._fitted
    others = [result.fits[name]._fitted.params for name in result.table.index[~result.table["rejected"]]]
    others = [p if base.priors.keys() <= p.keys() else draws.model.complete(p) for p in others]
    for name, j in draws.free:
        label = draws.model.reported.labels(name)[j]
        if (key := (result.table.index[0], label)) in scaling.index:
            medians = pd.Series([np.median(p[name].reshape(len(p[name]), -1)[:, j]) for p in others])
            rows[label] = {
                "prior": repr(element(base.priors[name], j)),
                "median": spanned(medians) if len(medians) else "",
                "power-scaling": scaling.loc[key, "diagnosis"],
            }
    if not rows:
        return ["No parameter of the whole fleet is estimated."]
    title = "Each parameter's prior in the baseline, and its median under the priors that the data allow:"
    return [title, pd.DataFrame.from_dict(rows, orient="index")]


def estimates(table: pd.DataFrame) -> list[str]:
    """Name the columns that have intervals. A rate ratio stands for its `effect`, which is harder to read."""
    ratios = any(name.startswith("p_higher[") for name in table)
    return [
        name for name in table if f"{name}_lower" in table and not (ratios and name.startswith("effect["))
    ]


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    if table["p_rising"].notna().any():
        columns["trend"] = table["trend"]
        columns["P(rising)"] = table["p_rising"].map(lambda p: "" if np.isnan(p) else percent(p))
    for name in estimates(table):
        rows = table[[name, f"{name}_lower", f"{name}_upper"]].map(figure)
        columns[name] = rows.apply(lambda row: "{} ({} to {})".format(*row), axis=1)
    if "overhaul_age" in table:
        columns["overhaul age"] = table["overhaul_age"].map(lambda x: figure(x) if np.isfinite(x) else "none")
        columns["regret"] = table["overhaul_regret"].map(lambda x: f"{x:.1%}" if x < 10 else "over 1000%")
    if "worst_system" in table:
        columns["worst system"] = table["worst_system"]
    return pd.DataFrame(columns).rename_axis(None)


def reading_key(result: Sensitivity) -> str:
    """Return how to read `table_blocks`."""
    text = (
        f"Medians with {share(result.level)} intervals. The forecast is the fleet's failures in the next "
        f"{span(result.horizon, baseline(result).fleet)}."
    )
    if result.table["p_rising"].notna().any():
        text += f" A trend counts as established at {share(result.threshold)}."
    if "overhaul_age" in result.table:
        text += " Regret is the extra cost of following the baseline's plan, if this row is right."
    return text


def conflict_lines(result: Sensitivity) -> list[str]:
    """Say which priors the data contradict."""
    lines = []
    for name, p in result.table["conflict_p"].items():
        if p < CONFLICT:
            rows = result.conflicts.loc[name]
            worst = rows["p_value"].idxmin()
            lines.append(
                f"The data contradict the priors named {name!r}: they put {worst} near "
                f"{figure(rows.at[worst, 'prior_median'])}, and the data near "
                f"{figure(rows.at[worst, 'data_median'])} (p {'< 0.001' if p < 0.001 else f'= {p:.2g}'})."
            )
    return lines or ["The data contradict none of the priors."]
