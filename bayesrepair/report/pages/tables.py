"""The pages of functions that answer with a data frame, which is known by its columns."""

from functools import partial

import pandas as pd

from bayesrepair.checks.comparison import verdict
from bayesrepair.fits.significance import p_text
from bayesrepair.plots.mean_function import mcf_steps
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.model_checks import comparison_page


def _mcf(table: pd.DataFrame) -> Page:
    known = table.dropna(subset="mcf")
    groups = list(known.groupby("group", sort=False)) if "group" in table else [("The fleet", known)]

    ends = [(name, rows.iloc[-1]) for name, rows in groups if len(rows)]
    answer = [f"{name}: {row['mcf']:.3g} for each system by age {row['time']:,.6g}." for name, row in ends]
    picture = Picture(
        partial(mcf_steps, groups),
        "The mean cumulative function, with its bounds. It bends up if the rate rises.",
    )
    return Page("Mean cumulative function", answer[:10], [Section("By age", [picture, table])])


def _trend(table: pd.DataFrame) -> Page:
    row = table.iloc[-1]
    found = f"The failure rate is {row['direction']}" if row["significant"] else "There is no clear trend"
    answer = row["note"] or f"{found} ({p_text(row['p_value'])}, all systems combined)."
    return Page("Trend test", [answer], [Section("Each system", [table])])


@page_of.register
def _frame(table: pd.DataFrame) -> Page:
    columns = set(table.columns) if len(table) else set()
    if columns >= {"difference", "note"} and columns & {"elpd_loo", "aic"} and len(table) > 1:
        return comparison_page(table, [verdict(table)], None, None)
    if columns >= {"time", "mcf", "lower", "upper"}:
        return _mcf(table)
    if columns >= {"failures", "p_value", "direction", "significant", "note"} and "combined" in table.index:
        return _trend(table) if table["direction"].isin(["rising", "falling", ""]).all() else _table(table)
    return _table(table)


def _table(table: pd.DataFrame) -> Page:
    return Page("Table", [], [Section("Rows", [table])])


@page_of.register
def _series(values: pd.Series) -> Page:
    return _table(values.to_frame())
