"""Parquet, whose columns bring their own types."""

import io

import polars as pl

from detectors.errors import InputError
from service.files.table import Reading, Table, numbered


def read_parquet(data: bytes, reading: Reading) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        reading.check_size(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
        return numbered([part for column in scan.collect().iter_columns() for part in flatten(column)])
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(f"The Parquet file is damaged or cut short: {error}", "file") from error


def flatten(column: pl.Series) -> list[pl.Series]:
    dtype = column.dtype
    if dtype == pl.Struct:
        fields = column.struct.unnest().iter_columns()
        return [part for field in fields for part in flatten(field.alias(f"{column.name}.{field.name}"))]
    if dtype == pl.Duration:
        return [column.dt.total_microseconds() / 1e6]
    if dtype.is_numeric() or dtype in (pl.Date, pl.Datetime):
        return [column]
    return [] if dtype.is_nested() or dtype == pl.Binary else [column.cast(pl.String)]
