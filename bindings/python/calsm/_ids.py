"""Nodes as the user knows them, and as the core does, which is by their text."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

# The text of each id whose own would be another's too, as 1 and "1" are.
Spellings = Mapping[Hashable, str]


def as_index(ids: Iterable[Any]) -> pd.Index:
    """Each id stays the object that it was: a tuple is one id, and 1 beside 2.5 is no float."""
    listed = list(ids)
    is_mixed = len({type(one) for one in listed}) > 1
    return pd.Index(listed, dtype=object if is_mixed else None, tupleize_cols=False, name="node")


def spell(value: Any, spellings: Spellings) -> str:
    if spellings and isinstance(value, Hashable) and value in spellings:
        return spellings[value]
    is_float = isinstance(value, float | np.floating)
    is_whole = float(value).is_integer() if is_float else isinstance(value, Decimal) and value == value.to_integral()
    return str(int(value) if is_whole else value)


def distinct_spellings(ids: Sequence[Any]) -> Spellings:
    """None at all, unless two of these distinct ids have one text."""
    if len({spell(one, {}) for one in ids}) >= len(set(ids)):
        return {}
    if len({repr(one) for one in ids}) == len(ids):
        return {one: repr(one) for one in ids}
    return {one: f"{one} ({place})" for place, one in enumerate(ids)}


def as_given(texts: list[str], holders: list[Any], spellings: Spellings) -> pd.Index:
    """The ids that have these texts, from the first of the columns that holds each."""
    if all(pd.api.types.is_integer_dtype(holder) for holder in holders):
        try:
            return pd.Index(np.array(texts, np.int64), name="node")
        except (ValueError, OverflowError):
            pass
    given: dict[str, Any] = {}
    for holder in reversed(holders):
        for one in pd.Series(holder).dropna().drop_duplicates().tolist():
            text = spell(one, spellings)
            given[text.strip()] = given[text] = one
    return as_index(given.get(text, text) for text in texts)


def places(ids: pd.Index, wanted: Iterable[Any]) -> NDArray[np.uint32]:
    """Where each stands among the ids. A run folder keeps ids as text, so their text is tried too."""
    asked = as_index(wanted)
    found = ids.get_indexer(asked)
    if (found < 0).any():
        found = np.where(found < 0, ids.get_indexer(as_index(map(str, asked))), found)
    if (found < 0).any():
        raise ValueError(f"the node {asked[found < 0].tolist()[0]!r} is not known; check its spelling and its type")
    return np.asarray(found, dtype=np.uint32)
