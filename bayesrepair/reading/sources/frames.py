"""Data frames, and Parquet files, whose cells already have types."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.data import units
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import grid, limits
from bayesrepair.reading.table import Column, Table, as_text

_MADE_UP = re.compile(r"Unnamed: \d+|__index_level_\d+__")  # what pandas calls a column with no header


def _column(label: object, series: pd.Series, options: ReadOptions) -> Column:
    header = " ".join(map(as_text, label)).strip() if isinstance(label, tuple) else as_text(label)
    if series.dtype == object and pd.api.types.infer_dtype(series) in ("timedelta", "timedelta64"):
        series = pd.to_timedelta(series)
    if series.dtype.kind == "m":
        unit = units.of_time(options.unit) or units.of_time(headers.unit_of(header)) or "days"
        seconds = series.dt.total_seconds().to_numpy(float, na_value=np.nan)
        return Column(headers.with_unit(header, unit), seconds / units.SECONDS[unit], unit=unit)
    if series.dtype.kind in "iuf" and isinstance(series.dtype, np.dtype):
        return Column(header, series.to_numpy())
    if series.dtype.kind == "M" and isinstance(series.dtype, np.dtype):
        seconds = (moments := series.to_numpy()).astype("datetime64[s]")
        if len(seconds) and np.array_equal(seconds, moments, equal_nan=True):  # as `str` writes them, at once
            texts = "\n".join(np.datetime_as_string(seconds).tolist()).replace("NaT", "").replace("T", " ")
            return Column(header, np.array(texts.split("\n"), dtype=object))
    categorical, codes = isinstance(series.dtype, pd.CategoricalDtype), None
    if isinstance(series.dtype, pd.StringDtype) or categorical:  # quick, as they need no object a cell
        codes, series = series.factorize(use_na_sentinel=False)
    cells = series.to_numpy(dtype=object, copy=True)
    cells[pd.isna(cells)] = ""
    if pd.api.types.infer_dtype(cells) != "string":  # lists and the like cannot be compared as they are
        cells[:] = [cell if np.isscalar(cell) else str(cell) for cell in cells]
    elif grid.CARRIAGE_RETURN in "".join(cells.tolist()):
        cells[:] = [cell.replace(grid.CARRIAGE_RETURN, "") for cell in cells]
    return Column(header, cells) if codes is None else Column.of_codes(header, codes, cells, categorical)


def read_frame(frame: pd.DataFrame, name: str, options: ReadOptions, findings: Findings) -> Table:
    """Read a data frame. Rows go by their index if it holds whole numbers, else by position from 0."""
    limits.check_shape(*frame.shape)
    findings.understood.setdefault("Form", "data frame")
    numbered = frame.index.dtype.kind in "iu" and frame.index.name is None and frame.index.is_unique
    rows = frame.index.to_numpy() if numbered else np.arange(len(frame))
    columns = [_column(label, frame.iloc[:, j], options) for j, label in enumerate(frame.columns)]
    for j, label in reversed(list(enumerate(frame.index.names))):
        if label not in frame.columns and (label is not None or frame.index.dtype.kind not in "iu"):
            columns.insert(0, _column(label, pd.Series(frame.index.get_level_values(j)), options))
    if not columns:
        raise DataError(grid.EMPTY)
    columns = [replace(c, header="") if _MADE_UP.fullmatch(c.header) else c for c in columns]
    return grid.drop_empty(Table(name, columns, rows, findings))


def read_parquet(data: bytes, name: str, options: ReadOptions, findings: Findings) -> Table:
    """Read a Parquet file, numbering its rows from 1."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        meta = pq.read_metadata(io.BytesIO(data))
        limits.check_shape(meta.num_rows, meta.num_columns)
        limits.check_unpacked(sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups)))
        schema = meta.schema.to_arrow_schema()
        # Nested columns are not cells; texts stay packed, since one long text may be repeated without end.
        names = [spec.name for spec in schema if not pa.types.is_nested(spec.type)]
        # pandas stores an index with no name as a column. Whole numbers there only number the rows.
        numbered = [spec.name for spec in schema if pa.types.is_integer(spec.type)]
        names = [name for name in names if not (name.startswith("__index_level_") and name in numbered)]
        file = pq.ParquetFile(io.BytesIO(data), read_dictionary=names)
        frame = file.read(names, use_threads=False).to_pandas(ignore_metadata=True, use_threads=False)
        # Every text arrives as a category; only the writer's own record says which were meant as such.
        described = (schema.pandas_metadata or {}).get("columns", ())
        meant = {column["name"] for column in described if column["pandas_type"] == "categorical"}
        packed = set(frame.select_dtypes("category"))
        frame = frame.astype(
            dict.fromkeys(packed - meant, object) | dict.fromkeys(meant & set(frame), "category")
        )
    except (DataError, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise DataError(f"the Parquet file is damaged ({type(error).__name__}). Write it again.") from error
    findings.understood.setdefault("Form", "Parquet")
    return read_frame(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), name, options, findings)
