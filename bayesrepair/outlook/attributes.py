"""The columns of a register that an outlook may learn from, checked and coded."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse, special

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.text import figure, plural
from bayesrepair.data import changes
from bayesrepair.data.fleet import Fleet, in_service
from bayesrepair.processes.terms.coding import category

Columns = Iterable[str] | str | None
_MOST_CATEGORIES = 500  # the commonest of a column; the rest count as one
_RANGES = 8  # into which a number is cut, so that its effect can curve
_BY_CHANCE = 1e-3  # a column is suspect only if chance would make it look so less often than this


def as_numbers(values: pd.Series) -> pd.Series | None:
    """Return a column as numbers, with any odd word as a blank, or None if it holds categories."""
    if values.dtype.kind in "mM":
        return (values - values.min()) / pd.Timedelta(days=1)
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind == "b":
        return None
    numbers = pd.to_numeric(values, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    return numbers if numbers.count() > 0.8 * values.count() else None


def as_labels(values: pd.Series) -> np.ndarray:
    """Return a column as text, in which a blank is empty."""
    codes, distinct = pd.factorize(values)
    return np.array([*map(category, distinct), ""], dtype=object)[codes]


def _indicators(classes: np.ndarray) -> sparse.csr_array:
    """Return a column for each class that several systems share, and one for all the rest."""
    codes = pd.factorize(classes, sort=True)[0]
    members = np.bincount(codes)
    fewest = max(2, np.sort(members)[::-1][_MOST_CATEGORIES:].max(initial=0) + 1)
    codes = np.unique(np.where(members[codes] >= fewest, codes, -1), return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def codings(values: pd.Series, line: pd.Series | None = None) -> Iterator[sparse.csr_array]:
    """Yield the groups of design columns through which an attribute may act: (systems, some columns).

    A number acts through a straight `line`, and through its range. By default the line is in the normal score
    of its rank, which no outlier or choice of unit can upset. Whole numbers may also be codes for categories.
    """
    numbers = as_numbers(values)
    if numbers is None:
        yield _indicators(as_labels(values))
        return
    if line is None:
        line = special.ndtri((numbers.rank() - 0.5) / numbers.count())
    yield sparse.csr_array(((line - line.mean()) / line.std()).fillna(0).to_numpy()[:, None])
    distinct = numbers.nunique()
    if distinct > _RANGES:
        edges = numbers.quantile(np.arange(1, _RANGES) / _RANGES)
        yield _indicators(np.where(numbers.isna(), -1, np.searchsorted(edges, numbers)))
    if distinct <= _RANGES or (2 * distinct < len(numbers) and (numbers.dropna() % 1 == 0).all()):
        yield _indicators(as_labels(numbers))


def _follows_failures(values: pd.Series, count: np.ndarray) -> bool:
    """Say whether a column fits the failures better than knowledge of every system's true rate could.

    Systems are paired with their neighbours by the column. However alike their rates, chance splits their n
    failures no more evenly than tossing a coin would: the squared difference averages n, and one of the two
    has none with probability 2^(1 - n). A count of failures breaks the first rule, and a last repair's date
    breaks the second.
    """
    if len(count) < 2:
        return False
    numbers = as_numbers(values)
    key = pd.factorize(as_labels(values))[0] if numbers is None else numbers.to_numpy()
    # Files often list the systems that failed first, so ties must not keep their order.
    order = np.lexsort((np.random.default_rng(0).random(len(key)), key))
    # A field of the repair orders may be blank for many that failed, but it is never filled for the others.
    for systems in (order[as_labels(values)[order] != ""], order):
        pairs = count[systems[: len(systems) // 2 * 2]].reshape(-1, 2)
        first, second = pairs[pairs.any(axis=1)].T
        one_sided, due = np.sum(first * second == 0), np.sum(2.0 ** (1 - first - second))
        # The last condition spares a record that lists only the systems that failed.
        if one_sided < 0.7 * due and special.pdtr(one_sided, due) < _BY_CHANCE and np.sum(count == 0) > due:
            return True
    # Systems that fail at regular intervals have even counts too, as do a few kinds of them.
    if numbers is None or numbers.nunique() <= 3 or count.var() <= 2 * np.mean(np.diff(pairs) ** 2):
        return False
    squares = np.sum((first - second) ** 2 / (first + second))
    return bool(squares < 0.3 * len(first) and special.chdtr(len(first), squares) < _BY_CHANCE)


def _filled_by_orders(values: pd.Series, count: np.ndarray) -> bool:
    """Say whether a column of a log with no register is mostly blank, and filled where there are more orders.

    Such a log has hardly a system without a failure, which `_follows_failures` needs for contrast.
    """
    filled = as_labels(values) != ""
    if np.mean(count == 0) > 0.02 or np.mean(count == 1) < 0.25 or not 0 < filled.mean() < 0.5:
        return False
    excess = count[filled].sum() - filled.sum() * count.mean()
    return bool(
        excess > -special.ndtri(_BY_CHANCE) * count.std() * np.sqrt(filled.sum() * (1 - filled.mean()))
    )


def _hindsight(values: pd.Series, count: np.ndarray, running: np.ndarray) -> str:
    """Return the reason to think that a column was filled in after the failures, or an empty string."""
    labels = as_labels(values)
    if (~running).sum() > 1 and len(set(labels[running])) == 1 and labels[running][0] not in labels[~running]:
        return "it only tells which systems were retired"
    if _follows_failures(values, count):
        return "it matches them more closely than chance allows"
    return "it is mostly blank, but less so where there were more" if _filled_by_orders(values, count) else ""


@dataclass(frozen=True, eq=False)
class Register:
    """What an outlook is told of its systems.

    Attributes
    ----------
    attributes : DataFrame
        A row for each system, and a column for each attribute.
    size : Series or None
        Each system's size, under its column's name.
    notes : tuple of str
        Cautions about either.
    """

    attributes: pd.DataFrame
    size: pd.Series | None
    notes: tuple[str, ...]

    @property
    def empty(self) -> bool:
        return self.size is None and self.attributes.columns.empty

    @classmethod
    def of(cls, fleet: Fleet, covariates: Columns, size: str | None) -> "Register":
        """Check the arguments of `outlook` against a fleet."""
        table = fleet.covariates.rename(columns=str)
        everything = isinstance(covariates, str) and covariates == "all"
        if everything or covariates is None:
            names = list(table) if everything else []
        elif isinstance(covariates, Iterable):
            names = [covariates] if isinstance(covariates, str) else list(dict.fromkeys(map(str, covariates)))
        else:
            raise DataError(f'covariates must be "all" or a list of columns; got {covariates!r}.')
        if not isinstance(size, str | None):
            raise DataError(f"size must be the name of a column; got {type(size).__name__}.")
        for name in names if size is None else [*names, size]:
            if name in changes.names(fleet):
                raise DataError(
                    f"{name!r} changes over time, and the outlook takes one value for each system. "
                    "Leave it out, or fit WithCovariates."
                )
            if name not in table:
                raise unknown("covariate", name, table)

        records, notes = fleet._records, []
        count = np.bincount(records.window_system, records.windows.failures, fleet.n_systems)
        for name in [name for name in names if name != size]:
            if not (reason := _hindsight(table[name], count, in_service(fleet))):
                continue
            cure = "A forecast that uses it will be too sure of which systems fail, so leave it out."
            if everything:
                names.remove(name)
                cure = "It was left out. If it was known beforehand, list it in outlook(covariates=[...])."
            notes.append(
                f"The column {name!r} seems to have been filled in after the failures: {reason}. {cure}"
            )
        sizes = None if size is None else _sizes(fleet, table[size])
        if sizes is not None and sizes.isna().any():
            blank, sizes = plural(int(sizes.isna().sum()), "system"), sizes.fillna(sizes.median())
            notes.append(f"{size} is blank for {blank}, which took the median, {figure(sizes.median())}.")
        return cls(table[[name for name in names if name != size]], sizes, tuple(notes))


def _sizes(fleet: Fleet, values: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    wrong = np.flatnonzero((as_labels(values) != "") & ~numbers.between(0, np.inf, inclusive="neither"))
    if len(wrong):
        raise DataError(
            f"The size {values.name!r} must be a number above 0, but is {category(values.iloc[wrong[0]])!r} "
            f"for system {fleet.systems[wrong[0]]}. Correct it or leave it blank, for: "
            f"{listing(fleet.systems[i] for i in wrong)}."
        )
    if numbers.isna().all():
        raise DataError(f"The size {values.name!r} is blank for every system. Fill it in, or leave out size.")
    return numbers
