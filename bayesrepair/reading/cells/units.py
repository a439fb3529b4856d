"""Units of age."""

DAY = 86_400.0
SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": DAY,
    "weeks": 7 * DAY,
    "months": 365.25 / 12 * DAY,
    "years": 365.25 * DAY,
}
_SPELLINGS = {
    "seconds": "s sec secs second",
    "minutes": "min mins minute",
    "hours": "h hr hrs hour",
    "days": "d day",
    "weeks": "wk wks week",
    "months": "mo month",
    "years": "y yr yrs year",
    "km": "kms kilometres kilometers",
    "miles": "mi mile",
    "cycles": "cycle",
    "landings": "",
}
_CANONICAL = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}


def is_unit(text: str) -> bool:
    """Say whether a text is a unit that we know."""
    return text.casefold() in _CANONICAL


def canonical(text: str) -> str:
    """Return a unit's usual name, or the text itself if it is none that we know."""
    return _CANONICAL.get(text.casefold(), text)
