"""Caps on the size of a computation, so that a slip is refused before it exhausts memory."""

from bayesrepair._common.errors import DataError

MAX_SIMULATED_EVENTS = 50_000_000
MAX_STORED_VALUES = 100_000_000  # draws × systems (or × ages) in one array: 800 MB
LARGE_FLEET = 2000  # systems


def futures_for(systems: int) -> int:
    """Return the number of futures for work that makes many forecasts, each of which draws every system."""
    return 4000 if systems <= LARGE_FLEET else 400


def check_size(values: float, what: str, cure: str) -> None:
    """Refuse an array of more than `MAX_STORED_VALUES` numbers."""
    if values > MAX_STORED_VALUES:
        raise DataError(f"{what} needs {values:,.0f} values; the limit is {MAX_STORED_VALUES:,}. {cure}")


def check_events(expected: float) -> None:
    """Refuse to simulate more than `MAX_SIMULATED_EVENTS` failures."""
    if not expected <= MAX_SIMULATED_EVENTS:
        raise DataError(
            f"These parameters give about {expected:.3g} failures; the limit for a simulation is "
            f"{MAX_SIMULATED_EVENTS:,}. Check the level and its time unit, or simulate fewer systems."
        )
