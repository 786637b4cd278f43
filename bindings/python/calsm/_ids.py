"""Nodes as the user knows them, and as the core does."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray


def as_index(ids: Iterable[Any]) -> pd.Index:
    """Each id stays the object that it was: a tuple is one id, and 1 beside 2.5 is no float."""
    listed = list(ids)
    is_mixed = len({type(one) for one in listed}) > 1
    return pd.Index(listed, dtype=object if is_mixed else None, tupleize_cols=False, name="node")


def check_distinct(ids: pd.Index, what: str) -> None:
    if not ids.is_unique:
        raise ValueError(f"the id {ids[ids.duplicated()][0]!r} stands twice in {what}; ids must be distinct")


def as_text(ids: pd.Index) -> list[str]:
    """Distinct names for the core and its files."""
    for spell in (str, repr):
        names = [spell(one) for one in ids]
        if len(set(names)) == len(names):
            return names
    return [f"{one} ({place})" for place, one in enumerate(ids)]


def places(ids: pd.Index, wanted: Iterable[Any]) -> NDArray[np.uint32]:
    """Where each stands among the ids. A run folder keeps ids as text, so their text is tried too."""
    asked = as_index(wanted)
    found = ids.get_indexer(asked)
    if (found < 0).any():
        found = np.where(found < 0, ids.get_indexer(as_index(map(str, asked))), found)
    if (found < 0).any():
        raise ValueError(f"the node {asked[found < 0].tolist()[0]!r} is not known; check its spelling and its type")
    return np.asarray(found, dtype=np.uint32)


def texts(values: Iterable[Any]) -> list[str | None]:
    """None stands for a missing value."""
    return [None if pd.api.types.is_scalar(value) and pd.isna(value) else str(value) for value in values]
