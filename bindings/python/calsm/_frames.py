"""Data frames and matrices as the typed columns and the sparse cells that the core takes. It alone reads them."""

import datetime
import sys
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._arrow import is_arrow, to_pandas
from ._ids import Spellings, spell

NUMBER_KINDS = {"floating", "mixed-integer-float", "decimal", "boolean"}
DATE_KINDS = {"datetime", "datetime64", "date", "period"}
# The decimal digits that a float always holds. A longer decimal goes over as text.
EXACT_DIGITS = 15
# What the core takes for a missing whole number.
NO_NUMBER = np.iinfo(np.int64).min
# What it takes to stand between the cells of joined text.
SEPARATOR = "\0"


class Series(NamedTuple):
    """Numbers, whole numbers or days; or for text and categories, each row's place among the `levels`.

    Joined text has one level, which holds every cell.
    """

    kind: str
    cells: NDArray[Any]
    levels: list[str]


Column = tuple[str, Series]


@dataclass
class Frame:
    index: Column | None = None
    columns: list[Column] = field(default_factory=list)


@dataclass
class Matrix:
    shape: tuple[int, int]
    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    values: NDArray[np.float64]


def is_sparse(thing: object) -> bool:
    """An object of a module that was never imported cannot exist, so none is imported here."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(thing))


def as_pandas(thing: Any) -> Any:
    """Any data frame as one of pandas, and anything else as it is."""
    if isinstance(thing, pd.Series):
        return thing.to_frame()
    return to_pandas(thing) if is_arrow(thing) else thing


def numbers(values: Any, what: str) -> NDArray[np.float64]:
    """A masked or a missing value is NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, pd.Series):
            return np.ascontiguousarray(values.to_numpy(np.float64, na_value=np.nan))
        return np.asarray(np.ma.asarray(values, np.float64).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be numbers ({error})") from None


def coded(kind: str, values: pd.Series, spellings: Spellings) -> Series:
    try:
        codes, levels = pd.factorize(values)
    except TypeError:
        codes, levels = pd.factorize(values.map(str, na_action="ignore"))
    is_text = not spellings and pd.api.types.infer_dtype(levels) == "string"
    texts = levels.tolist() if is_text else [spell(level, spellings) for level in levels.tolist()]
    return Series(kind, codes.astype(np.uint32), texts)


def series(values: pd.Series, spellings: Spellings) -> Series:
    """A column of numbers, or of anything that may be an id."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = [spell(level, spellings) for level in values.cat.categories.tolist()]
        codes = values.cat.codes.to_numpy().astype(np.uint32)
        return Series("ordered" if values.dtype.ordered else "categories", codes, levels)
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "decimal" and any(len(one.as_tuple().digits) > EXACT_DIGITS for one in values.dropna()):
        return coded("text", values, spellings)
    if kind == "integer" and NO_NUMBER < values.min() and values.max() < -NO_NUMBER:
        whole = values.astype("Int64") if values.hasnans else values
        return Series("whole", np.ascontiguousarray(whole.to_numpy(np.int64, na_value=NO_NUMBER)), [])
    if kind in NUMBER_KINDS or kind == "complex":
        return Series("numbers", numbers(values, f"the column {values.name!r}"), [])
    return coded("text", values, spellings)


def covariate_columns(name: str, values: pd.Series, spellings: Spellings) -> list[Column]:
    """The same with dates, durations and lists. Cells that are vectors give a column for each entry."""
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in DATE_KINDS:
        moments = pd.to_datetime(values.dt.to_timestamp() if kind == "period" else values, utc=True)
        days = (moments - datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)) / datetime.timedelta(days=1)
        return [(name, Series("dates", numbers(days, name), []))]
    if kind.startswith("timedelta"):
        return [(name, series(pd.to_timedelta(values) / datetime.timedelta(days=1), spellings))]
    lists = [cell for cell in values if pd.api.types.is_list_like(cell)] if kind.startswith("mixed") else []
    if not lists:
        return [(name, series(values, spellings))]
    if not any(isinstance(item, str) for cell in lists for item in cell) and len(set(map(len, lists))) == 1:
        entries = pd.DataFrame([list(cell) if pd.api.types.is_list_like(cell) else [] for cell in values])
        return [column for at in entries for column in covariate_columns(f"{name}[{at}]", entries[at], {})]
    joined = [";".join(sorted(map(str, cell))) if pd.api.types.is_list_like(cell) else cell for cell in values]
    return [(name, coded("text", pd.Series(joined, dtype=object), {}))]


def has_index(table: pd.DataFrame) -> bool:
    """Whether its rows have names, and do not only count from 0."""
    index = table.index
    return index.name is not None or not (isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1))


def index_of(table: pd.DataFrame, spellings: Spellings) -> Column | None:
    name = "" if table.index.name is None else str(table.index.name)
    return (name, series(pd.Series(table.index.to_flat_index()), spellings)) if has_index(table) else None


def edge_series(values: pd.Series, spellings: Spellings) -> Series:
    """A column of nothing but strings goes over as one, which is far quicker than finding its levels."""
    if spellings or not (values.dtype == object or isinstance(values.dtype, pd.StringDtype)):
        return series(values, spellings)
    try:
        joined = SEPARATOR.join(values.tolist())
    except TypeError:
        return series(values, spellings)
    is_unambiguous = joined.count(SEPARATOR) == len(values) - 1
    return Series("joined", np.empty(0), [joined]) if is_unambiguous else series(values, spellings)


def edge_frame(table: pd.DataFrame, spellings: Spellings) -> Frame:
    columns = [(spell(name, spellings), edge_series(values, spellings)) for name, values in table.items()]
    return Frame(index_of(table, spellings), columns)


def node_frame(table: pd.DataFrame, spellings: Spellings) -> Frame:
    columns = [column for name, values in table.items() for column in covariate_columns(str(name), values, spellings)]
    if not columns and not has_index(table):
        return Frame(("", series(pd.Series(table.index), spellings)))
    return Frame(index_of(table, spellings), columns)


def matrix(values: Any, what: str) -> Matrix:
    """Its cells that are not zero. A vector is one column."""
    if is_sparse(values):
        sparse = values.reshape(-1, 1).tocoo() if values.ndim == 1 else values.tocoo()
        shape, rows, columns, cells = sparse.shape, sparse.row, sparse.col, numbers(sparse.data, what)
    else:
        dense = numbers(values, what)
        dense = dense[:, None] if dense.ndim == 1 else dense
        if dense.ndim != 2:
            raise ValueError(f"{what} must have two axes, and these have {dense.ndim}")
        rows, columns = np.nonzero(dense)
        shape, cells = dense.shape, dense[rows, columns]
    return Matrix((shape[0], shape[1]), rows.astype(np.uint32), columns.astype(np.uint32), np.ascontiguousarray(cells))


def pair_table(pairs: Any) -> pd.DataFrame:
    """A data frame, or (source, target) pairs with perhaps a layer after them."""
    pairs = as_pandas(pairs)
    if isinstance(pairs, pd.DataFrame):
        return flattened(pairs)
    try:
        rows = [tuple(row) for row in pairs if not isinstance(row, str)]
    except TypeError:
        rows = [()]
    widths = {len(row) for row in rows} or {2}
    if widths not in ({2}, {3}) or (hasattr(pairs, "__len__") and len(rows) != len(pairs)):
        raise TypeError("give pairs as a data frame, or as a list such as [(source, target), ...]")
    return pd.DataFrame(rows, columns=["source", "target", "layer"][: max(widths)], dtype=object)


def flattened(table: pd.DataFrame) -> pd.DataFrame:
    """The levels of a groupby's index become columns, and a pivot table loses the name of its values."""
    if table.columns.nlevels == 2 and table.columns.get_level_values(0).nunique() == 1:
        table = table.droplevel(0, axis=1)
    is_grouped = table.index.nlevels > 1 and not table.index.equals(table.columns)
    return table.reset_index(allow_duplicates=True) if is_grouped else table
