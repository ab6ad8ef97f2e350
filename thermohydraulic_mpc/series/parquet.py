"""The columns of a Parquet file as text, through the optional pyarrow."""

import io
from typing import Any

import numpy as np

from thermohydraulic_mpc.errors import InputError
from thermohydraulic_mpc.series.decoding import check_unzipped

MOST_CELLS, LONGEST_TEXT = 4_000_000, 200


def parquet_rows(content: bytes) -> list[list[Any]]:
    """The header and the rows. Lists and records within cells are left out."""
    try:
        import pyarrow
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise InputError(
            "reading Parquet needs pyarrow. Install thermohydraulic_mpc[parquet], or save the "
            "table as CSV."
        ) from None
    try:
        file = ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.num_row_groups)]
        if sum(group.num_rows for group in groups) * max(len(file.schema), 2) > MOST_CELLS:
            raise InputError(f"it has more than {MOST_CELLS:,} cells. Keep only what is needed.")
        check_unzipped(sum(group.total_byte_size for group in groups))
        names = [f.name for f in file.schema_arrow if not pyarrow.types.is_nested(f.type)]
        # As a dictionary, a long text that every row repeats is held once.
        file = ParquetFile(io.BytesIO(content), read_dictionary=names)
        table = file.read(names, use_threads=False)
        header = [
            f"{f.name} [s]" if pyarrow.types.is_duration(f.type) else f.name for f in table.schema
        ]
        columns = [
            [c for chunk in column.chunks for c in _cells(chunk)] for column in table.columns
        ]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}). Save it again.") from None
    return [header, *map(list, zip(*columns, strict=True))]


def _cells(array: Any) -> list[Any]:
    from pyarrow import types

    if types.is_dictionary(array.type):
        words = [word and str(word)[:LONGEST_TEXT] for word in _cells(array.dictionary)]
        return [None if index is None else words[index] for index in array.indices.to_pylist()]
    if types.is_timestamp(array.type):
        times = array.to_numpy(zero_copy_only=False)
        texts = np.datetime_as_string(times, "ms", "UTC" if array.type.tz else "naive")
        return list(np.where(np.isnat(times), "", texts).tolist())
    if types.is_duration(array.type):
        return list((array.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")).tolist())
    if types.is_float32(array.type):
        # By way of its shortest text, 0.1 stays 0.1.
        array = array.cast("string").cast("float64")
    return list(array.to_pylist())
