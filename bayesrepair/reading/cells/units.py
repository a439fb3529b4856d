"""Units of age."""

from bayesrepair.data.units import DAY, SECONDS, canonical, is_unit

__all__ = ["DAY", "SECONDS", "canonical", "is_unit"]
