"""Numbers with either decimal mark, with or without thousands separators."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Cure
from bayesrepair.data import units
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.table import UNSAVED, Column, Table, as_text

SPREADSHEET_ERRORS = frozenset(
    ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#NV", "#WERT!")
)
# Each currency's code, and its other signs. Several share $, ¥ and kr.
_CURRENCIES = {
    "USD": "$ US$ dollar dollars", "CAD": "$ C$ CA$", "AUD": "$ A$ AU$", "NZD": "$ NZ$", "SGD": "$ S$",
    "HKD": "$ HK$", "MXN": "$ MX$", "BRL": "R$", "EUR": "€ euro euros", "GBP": "£", "CHF": "Fr SFr",
    "JPY": "¥ ￥ 円 yen", "CNY": "¥ ￥ 元 RMB", "INR": "₹ Rs", "KRW": "₩ 원", "SEK": "kr", "NOK": "kr",
    "DKK": "kr", "PLN": "zł", "CZK": "Kč", "RUB": "₽ руб", "TRY": "₺ TL", "THB": "฿", "IDR": "Rp",
    "MYR": "RM", "UAH": "₴", "ILS": "₪", "VND": "₫", "PHP": "₱", "NGN": "₦",
}  # fmt: skip
_OTHER_CODES = (
    "HUF RON ISK BGN RSD ZAR AED SAR QAR KWD OMR BHD JOD EGP MAD DZD TND KES GHS TZS ZMW BWP XOF XAF PKR BDT "
    "LKR TWD KZT MNT PGK CLP COP ARS PEN UYU"
)
_CURRENCIES |= dict.fromkeys(_OTHER_CODES.split(), "")
_SIGNS = {code: set(f"{code} {signs}".casefold().split()) for code, signs in _CURRENCIES.items()}
_ALL_SIGNS = set[str]().union(*_SIGNS.values())
_CURRENCY_HEADER = re.compile("curr|währ|waehr|devise|moneda|valuta", re.IGNORECASE)
_MONEY = re.compile(
    r"([-−+(]?) ?([^\d\s.,()+−-]*)(?:(?<=\w)\.)? ?([^A-Za-z]*\d\)?)(?:[.,]-|(-))? ?(\D*?)\.?(\)?)"
)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", ".", "*"}
_TIDY = str.maketrans({"−": "-", "’": "'", "\u202f": " ", "\u2009": " "} | dict.fromkeys("$€£¥₹"))
_TIDY |= {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}  # full-width digits and marks
_OTHER = {".": ",", ",": "."}


def _grouped(mark: str) -> str:
    """Match 1,234,567 or the Indian 12,34,567."""
    mark = re.escape(mark)
    return rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"


def _number(mark: str) -> re.Pattern[str]:
    whole = "|".join([r"\d+", *map(_grouped, (_OTHER[mark], " ", "'"))])
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {mark: _number(mark) for mark in ".,"}
_CREDIT = re.compile(r"^(?:\((.*\d.*)\)|(.*\d)-)$")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a number under both marks


def _texts(column: Column) -> list[str]:
    """Return the cells that are text, since a typed number says nothing about the decimal mark."""
    if column.cells.dtype != object:
        return []
    if pd.api.types.infer_dtype(column.cells) == "string":
        return column.cells.tolist()
    return [cell for cell in column.cells if isinstance(cell, str)]


def _tidy(text: str) -> str:
    return as_text(text).translate(_TIDY).strip().removeprefix("'")


def _proven_mark(texts: Sequence[str]) -> str | None:
    """Return the mark that most of the first telling cells need."""
    votes = {".": 0, ",": 0}
    for text in texts:
        if "." in text or "," in text:
            text = without_unit(_tidy(text))[0]
            fits = [mark for mark in votes if _NUMBER[mark].fullmatch(text)]
            if len(fits) == 1:
                votes[fits[0]] += 1
                if votes[fits[0]] == 200:
                    break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def decimal_mark(table: Table, column: Column) -> str:
    """Find the decimal mark from the column, then from the rest of the table, then from the delimiter."""
    texts = _texts(column)
    if mark := _proven_mark(texts):
        return mark
    tidied = [without_unit(_tidy(text))[0] for text in texts if "." in text or "," in text]
    doubtful = [text for text in tidied if _EITHER.fullmatch(text)]
    if not doubtful:
        return "."
    others = [
        text for other in table.columns[:50] if other is not table.system for text in _texts(other)[:2000]
    ]
    if mark := _proven_mark(others):
        return mark
    example, seen = doubtful[0], doubtful[0][-4]
    whole = [text for text in map(str.strip, texts) if text.isdigit()]
    if any(len(text) > 3 for text in whole):  # thousands are not grouped here
        return seen
    usual = {",": ".", ";": ","}.get(table.delimiter or "", "." if seen == "." else None)
    # Whatever writes 310 for 310.000 would write 1.25 for 1.250.
    padded = bool(set(whole) - {"0"}) and any(text.endswith("0") for text in doubtful)
    as_decimal, as_thousands = example.replace(",", "."), example.replace(seen, "")
    if seen != usual and padded and any(len(text) == 3 for text in whole):  # 850, 1.250, 2.000
        usual = _OTHER[seen]
    elif usual is None or (usual == seen and padded) or (usual, seen) == (",", "."):
        table.ask(
            f"{shown(example)} in column {shown(column.header)} may be {as_thousands} or a little over "
            f"{as_decimal[:-4]}.",
            Cure("If the decimal mark is a point", {"decimal": "."}),
            Cure("If it is a comma", {"decimal": ","}),
        )
        return _OTHER[seen]
    # In a workbook or a frame, no delimiter hints at the convention of a 1.502 among whole numbers.
    if "," in (seen, usual) or (not table.delimiter and column.where(str.isdigit).mean() > 0.5):
        table.findings.assume(
            "decimal",
            f"Read {shown(example)} in column {shown(column.header)} as "
            f"{as_decimal if usual == seen else as_thousands}.",
            Cure("If that is wrong", {"decimal": _OTHER[usual]}),
            Cure("If it is right", {"decimal": usual}),
        )
    return usual


def without_unit(text: str) -> tuple[str, str]:
    """Split a known unit off a number: "12 h" gives "12" and "hours"."""
    found = re.fullmatch(r"(.*\d) ?([A-Za-z]+)", text) if text[-1:].isalpha() and len(text) < 50 else None
    return (found[1], units.canonical(found[2])) if found and units.is_unit(found[2]) else (text, "")


def _plain(column: Column, texts: list[str], mark: str) -> np.ndarray | None:
    """Convert a column that has only digits and the decimal mark, without a Python loop over its cells."""
    joined = "\n".join(texts)
    if len(texts) < len(column.cells) or joined.encode(errors="replace").translate(
        None, f"0123456789eE+- \n{mark}".encode()
    ):
        return None
    cells = column.cells if mark == "." else np.array(joined.replace(",", ".").split("\n"), dtype=object)
    try:
        return np.where(cells == "", "nan", cells).astype(float) if len(cells) == len(texts) else None
    except ValueError:
        return None


def convert(column: Column, mark: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers, NaN where there is none, and which cells hold something else."""
    if column.cells.dtype != object:
        values = column.cells.astype(float)
        return values, np.isinf(values)
    if (plain := _plain(column, _texts(column), mark)) is not None:
        return plain, np.isinf(plain)
    codes, cells = pd.factorize(column.cells, use_na_sentinel=False)
    values, wrong = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    plain_text = str.maketrans({mark: "."} | dict.fromkeys((_OTHER[mark], " ", "'")))
    first_unit = ""
    for i, cell in enumerate(cells):
        typed = not isinstance(cell, str)
        text, unit = without_unit(as_text(cell) if typed else _tidy(cell))
        first_unit = first_unit or unit
        if _NUMBER["." if typed else mark].fullmatch(text) and unit in ("", first_unit):
            values[i] = float(text if typed else text.translate(plain_text))
        else:
            wrong[i] = text.casefold() not in _MISSING
    return values[codes], (wrong | np.isinf(values))[codes]


def quietly(column: Column, decimal: str | None) -> np.ndarray | None:
    """Return a column's numbers, or None if any cell is something else."""
    mark = decimal or _proven_mark(_texts(column)[:5000]) or "."
    if convert(Column("", column.cells[:50]), mark)[1].any():
        return None
    values, wrong = convert(column, mark)
    return None if wrong.any() else values


def currencies(sign: str) -> frozenset[str]:
    """Return the codes of the currencies that a sign, a code or a word may stand for."""
    return frozenset(code for code, signs in _SIGNS.items() if sign.casefold() in signs)


def without_currency(text: str) -> tuple[str, str]:
    """Split the currency off an amount: "1.200,50 EUR" gives "1.200,50" and "EUR"."""
    found = _MONEY.fullmatch(text) if len(text) < 50 else None
    if not found or not (signs := [sign for sign in (found[2], found[5]) if sign]):
        return text, ""
    if not _ALL_SIGNS.issuperset(map(str.casefold, signs)):
        return text, ""
    return found[1] + found[3] + (found[4] or "") + found[6], max(signs, key=len)


def currency_of(costs: Column, table: Table) -> str | None:
    """Return the currency that the costs' cells name, or their header, or a column of its own."""
    # In a header, only capitals tell a code from a word.
    signs = [word for word in re.split(r"[\s_()\[\],/]+", costs.header) if word == word.upper()]
    if not only_digits(costs):
        signs += [without_currency(text)[1] for text in costs.texts]
    for column in table.columns:
        if _CURRENCY_HEADER.search(column.header) and len(named := set(column.texts) - {""}) == 1:
            signs += named
    return max(filter(currencies, dict.fromkeys(signs)), key=len, default=None)


def only_digits(column: Column) -> bool:
    """Say quickly whether a column has nothing but digits, decimal marks and spaces."""
    return not "".join(_texts(column)).encode(errors="replace").translate(None, b"0123456789., ")


def with_credits(column: Column) -> Column:
    """Return money with no currency, and with a plain minus for the accountants' (20.00) and 20.00-."""
    if only_digits(column):
        return column
    codes, cells = pd.factorize(column.cells, use_na_sentinel=False)
    amounts = [
        _CREDIT.sub(r"-\1\2", without_currency(as_text(cell))[0]) if isinstance(cell, str) else cell
        for cell in cells
    ]
    return Column(column.header, np.fromiter(amounts, object, len(amounts))[codes])


def numbers(table: Table, column: Column, decimal: str | None, *, skippable: bool = True) -> np.ndarray:
    """Return a column's numbers, NaN where a cell is empty, and flag each cell that is not a number."""
    mark = decimal or decimal_mark(table, column)
    if mark == ",":
        table.findings.understood.setdefault("Decimal mark", "comma")
    values, wrong = convert(column, mark)
    empty = np.flatnonzero(np.isnan(values))
    if column.cells.dtype == object and (unfound := empty[column.cells[empty] == "#N/A"]).size:
        table.findings.assume(
            "error_cells",
            f"Column {shown(column.header)} was taken as blank where a look-up failed and left #N/A: "
            f"{row_list(table.rows[unfound])}.",
        )

    def fault(i: int) -> str:
        text = column.text(i)
        cure = "Correct it."
        if _NUMBER[_OTHER[mark]].fullmatch(text):
            cure = f"The decimal mark here is {mark!r}: use one mark throughout."
        elif text.startswith("="):
            cure = UNSAVED
        elif text in SPREADSHEET_ERRORS:
            cure = "It is a spreadsheet's error value: correct the formula."
        elif re.fullmatch(r"(\d+ days?, )?\d+:\d\d(:\d\d)?", text):
            cure = "Write hours and minutes as one number, such as 12.5 for 12:30."
        elif text.startswith("1900-02-28"):
            cure = "If it is hours and minutes, give its cell the format [h]:mm."
        elif table.delimiter and text[:1].isalpha():
            cure = f"Correct it, and see if a stray {table.delimiter!r} has shifted the row's cells."
        return f"{shown(text)} in column {shown(column.header)} is not a number. {cure}"

    table.flag(wrong, fault, skippable=skippable)
    return np.where(wrong, np.nan, values)
