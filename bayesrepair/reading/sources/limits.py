"""Caps on what is read, so that a wrong or hostile file is refused before it exhausts memory."""

from bayesrepair._common.errors import DataError

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 30_000_000


def check_shape(rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    if rows > MAX_ROWS:
        raise DataError(
            f"there are more than {MAX_ROWS:,} rows, which is the limit. Split the fleet, or give counts."
        )
    if columns > MAX_COLUMNS:
        raise DataError(
            f"there are more than {MAX_COLUMNS:,} columns, which is the limit. Use a row a failure."
        )
    if rows * columns > MAX_CELLS:
        raise DataError(
            f"there are more than {MAX_CELLS:,} cells, which is the limit. Remove the columns you do not "
            "need."
        )


def check_unpacked(size: int) -> None:
    """Refuse a compressed file that grows too large."""
    if size > MAX_UNPACKED_BYTES:
        raise DataError(
            f"it unpacks to {size / 1e6:,.0f} MB; the limit is {MAX_UNPACKED_BYTES / 1e6:,.0f} MB. "
            "Save the columns that you need as CSV."
        )
