"""The frames of polars, and any that offers Arrow's C stream, as those of PyArrow and DuckDB do."""

import importlib.util
import sys
from typing import Any

import pandas as pd


def is_arrow(thing: object) -> bool:
    return hasattr(thing, "__arrow_c_stream__") and not isinstance(thing, pd.DataFrame | pd.Series)


def from_polars(frame: Any) -> pd.DataFrame:
    """By its own methods, since neither PyArrow nor nanoarrow converts all of its views of strings."""
    polars = sys.modules["polars"]

    def column(cells: Any) -> Any:
        if cells.dtype == polars.Enum:
            return pd.Categorical(cells.to_list(), cells.dtype.categories.to_list(), ordered=True)
        if cells.dtype == polars.Categorical:
            return pd.Categorical(cells.to_list())
        is_whole = cells.dtype.is_integer() and not cells.null_count() and cells.dtype != polars.Int128
        # A null would turn whole numbers into floats, which cannot hold a long id.
        return cells.to_numpy() if is_whole or cells.dtype.is_float() else pd.Series(cells.to_list(), dtype=object)

    return pd.DataFrame({cells.name: column(cells) for cells in frame.get_columns()})


def by_pyarrow(frame: Any) -> pd.DataFrame:
    import pyarrow

    def keeping_nulls(kind: Any) -> Any:
        return pd.ArrowDtype(kind) if pyarrow.types.is_integer(kind) else None

    table = pyarrow.RecordBatchReader.from_stream(frame).read_all()
    for at, field in enumerate(table.schema):
        # It cannot convert views of strings that lie within another type.
        if "string_view" in str(field.type) and not pyarrow.types.is_string_view(field.type):
            plain = pyarrow.array(table[at].to_pylist())
            is_category = pyarrow.types.is_dictionary(field.type)
            table = table.set_column(at, field.name, plain.dictionary_encode() if is_category else plain)
    return pd.DataFrame(table.to_pandas(types_mapper=keeping_nulls))


def by_nanoarrow(frame: Any) -> pd.DataFrame:
    """A batch at a time, since `nanoarrow.Array` corrupts memory in copying views of long strings."""
    import nanoarrow
    from nanoarrow.iterator import iter_tuples

    stream = nanoarrow.c_array_stream(frame)
    fields = list(nanoarrow.Schema(stream.get_schema()).fields)
    rows = list(iter_tuples(stream))

    def column(at: int) -> pd.Series:
        is_category = fields[at].type == nanoarrow.Type.DICTIONARY
        return pd.Series([row[at] for row in rows], dtype="category" if is_category else object)

    return pd.DataFrame({field.name: column(at) for at, field in enumerate(fields)})


def to_pandas(frame: Any) -> pd.DataFrame:
    """PyArrow is quicker than nanoarrow, but a plain install lacks it."""
    polars = sys.modules.get("polars")
    if polars and isinstance(frame, polars.DataFrame | polars.Series):
        return from_polars(polars.DataFrame(frame))
    return by_pyarrow(frame) if importlib.util.find_spec("pyarrow") else by_nanoarrow(frame)
