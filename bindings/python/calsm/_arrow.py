"""Any frame that offers Arrow's C stream, as those of polars, PyArrow and DuckDB do."""

import importlib.util
from typing import Any

import pandas as pd


def is_arrow(thing: object) -> bool:
    return hasattr(thing, "__arrow_c_stream__") and not isinstance(thing, pd.DataFrame | pd.Series)


def to_pandas(frame: Any) -> pd.DataFrame:
    """Through PyArrow where it is installed, which is quicker, and else through nanoarrow."""
    if importlib.util.find_spec("pyarrow"):
        import pyarrow

        def keeping_nulls(kind: Any) -> Any:
            """A null would turn whole numbers into floats, which cannot hold a long id."""
            return pd.ArrowDtype(kind) if pyarrow.types.is_integer(kind) else None

        table = pyarrow.RecordBatchReader.from_stream(frame).read_all()
        for at, field in enumerate(table.schema):
            if pyarrow.types.is_dictionary(field.type) and pyarrow.types.is_string_view(field.type.value_type):
                kind = pyarrow.dictionary(pyarrow.int32(), pyarrow.large_string())
                table = table.set_column(at, field.name, pyarrow.array(table[at].to_pylist(), kind))
        return pd.DataFrame(table.to_pandas(types_mapper=keeping_nulls))

    import nanoarrow

    def column(cells: Any) -> pd.Series:
        is_category = cells.schema.type == nanoarrow.Type.DICTIONARY
        return pd.Series(cells.to_pylist(), dtype="category" if is_category else object)

    whole = nanoarrow.Array(frame)
    return pd.DataFrame({cells.schema.name: column(cells) for cells in whole.iter_children()})
