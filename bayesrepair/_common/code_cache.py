"""Machine code on disk, which is only ever a saving of time."""

from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache


class CodeCache(FunctionCache):
    """Numba's cache of one function, for which a damaged file is a miss and a full disk is no error."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a pickle that was cut short can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # saving reads the index again, which may be damaged and read-only
            super().save_overload(sig, data)
