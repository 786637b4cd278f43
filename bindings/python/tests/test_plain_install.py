"""What must work with the package's own dependencies and polars alone. CI runs it with PyArrow and without."""

from decimal import Decimal

import calsm
import pandas as pd
import polars
import pytest

pytestmark = pytest.mark.filterwarnings("ignore::calsm.CalsmWarning")

NODES = 24
ENDS = [(i, j) for i in range(NODES) for j in range(i) if (i - j) % 3 == 0 or i == j + 1]


def edges_of(name):
    return {"source": [name(i) for i, _ in ENDS], "target": [name(j) for _, j in ENDS]}


@pytest.mark.parametrize("frame", [pd.DataFrame, polars.DataFrame])
@pytest.mark.parametrize(
    "name",
    [
        "n{}".format,
        # Arrow holds a string of more than 12 bytes apart from its view.
        "a person with a long name, {}".format,
        # These differ only past the digits of a float.
        lambda node: Decimal(10**18 + node),
    ],
)
def test_each_id_stays_its_own(frame, name):
    fit = calsm.fit(frame(edges_of(name)))
    assert {str(node) for node in fit.nodes.index} == {str(name(node)) for node in range(NODES)}
    assert fit.summary["data"]["edges"] == len(ENDS) and "community" in str(fit._repr_html_())


def test_polars_lists_and_enums_are_read_as_what_they_are():
    people = polars.DataFrame(
        {
            "id": [f"n{node}" for node in range(NODES)],
            "tags": [["a tag with a long name", "b"], ["c"]] * (NODES // 2),
            "arm": polars.Series(["drug", "placebo", "advice"] * 8, dtype=polars.Enum(["placebo", "drug", "advice"])),
        }
    )
    edges = polars.DataFrame(edges_of("n{}".format))
    assert calsm.inspect(edges, people.drop("arm"))["features"] == 3
    terms = calsm.fit(edges, people, terms="nodefactor(arm)", method="svi").terms
    assert list(terms["term"]) == ["nodefactor(arm):drug", "nodefactor(arm):advice"]
