"""Arrays, sparse matrices and data frames as covariates."""

import datetime
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._ids import as_index, check_distinct, texts
from ._inputs import is_sparse, numbers

Column = tuple[str, str, Any]
NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}
DATE_KINDS = {"datetime", "datetime64", "date"}


@dataclass
class Covariates:
    """What the core takes: a table of typed columns or, if there are names, compressed sparse rows."""

    absent: list[bool]
    table: list[Column] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    offsets: NDArray[np.uint32] = field(default_factory=lambda: np.zeros(0, np.uint32))
    columns: NDArray[np.uint32] = field(default_factory=lambda: np.zeros(0, np.uint32))
    values: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))


def from_matrix(matrix: Any, names: list[str] | None = None) -> Covariates:
    if is_sparse(matrix) and matrix.ndim == 2:
        sparse = matrix.tocsr()
        offsets, columns, values = sparse.indptr, sparse.indices, numbers(sparse.data, "the covariates")
    else:
        matrix = numbers(matrix, "covariates that are no data frame")
        if matrix.ndim not in (1, 2):
            raise TypeError("the covariates must be a data frame, a matrix with one row a node, or a list of names")
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
        rows, columns = np.nonzero(matrix)
        offsets, values = np.searchsorted(rows, np.arange(len(matrix) + 1)), matrix[rows, columns]
    if not (np.abs(values) <= np.finfo(np.float32).max).all():
        raise ValueError("a matrix of covariates must be finite; a data frame may have missing values")
    names = names or [str(number + 1) for number in range(matrix.shape[1])]
    arrays = offsets.astype(np.uint32), columns.astype(np.uint32), values.astype(np.float32)
    return Covariates([False] * matrix.shape[0], [], names, *arrays)


def typed(name: str, values: pd.Series) -> list[Column]:
    """One column, or one for each entry where the cells are vectors."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [(name, "categories", texts(values))]
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind in NUMBER_KINDS:
        return [(name, "numbers", np.ascontiguousarray(numbers(values, f"the column {name!r}")))]
    if kind in DATE_KINDS or kind == "period":
        moments = pd.to_datetime(values.dt.to_timestamp() if kind == "period" else values, utc=True)
        days = (moments - datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)) / datetime.timedelta(days=1)
        return [(name, "dates", np.ascontiguousarray(numbers(days, name)))]
    if kind.startswith("timedelta"):
        return typed(name, pd.to_timedelta(values) / datetime.timedelta(days=1))
    lists = [cell for cell in values if isinstance(cell, list | tuple | set | frozenset | np.ndarray)]
    if lists and not any(isinstance(item, str) for cell in lists for item in cell) and len(set(map(len, lists))) == 1:
        entries = pd.DataFrame([list(cell) if pd.api.types.is_list_like(cell) else [] for cell in values])
        return [column for at in entries for column in typed(f"{name}[{at}]", entries[at])]
    joined = (";".join(sorted(map(str, cell))) if pd.api.types.is_list_like(cell) else cell for cell in values)
    return [(name, "text", texts(joined if lists else values))]


def from_table(table: pd.DataFrame, absent: list[bool]) -> Covariates:
    return Covariates(absent, [column for name, values in table.items() for column in typed(str(name), values)])


def joined(table: pd.DataFrame, ids: pd.Index, said: list[str]) -> tuple[pd.DataFrame, list[bool]]:
    """The rows of these nodes, in their order, and for each node whether it has none."""
    table = table.set_axis(as_index(table.index))
    check_distinct(table.index, "the covariates' index")
    absent = table.index.get_indexer(ids) < 0
    if absent.all() and len(ids):
        raise ValueError(f"no node, such as {ids.tolist()[0]!r}, is in the covariates' index; use set_index")
    if absent.any():
        said.append(f"nodes that the covariates lack were kept without them: {absent.sum()}")
    if strangers := len(table) - (~absent).sum():
        said.append(f"rows of the covariates that are no nodes of the graph were not used: {strangers}")
    return table.reindex(ids), absent.tolist()
