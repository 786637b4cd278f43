"""Tools in scanpy's manner, which write into an AnnData."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from ._fitting import fit


def calsm(
    adata: Any,
    n_communities: int | Literal["auto"] = "auto",
    *,
    obsp: str = "connectivities",
    neighbors_key: str | None = None,
    layer: str | None = None,
    use_highly_variable: bool = True,
    key_added: str = "calsm",
    random_state: int = 0,
    config: Mapping[str, Any] | None = None,
    copy: bool = False,
) -> Any:
    """Fits the graph of neighbouring cells in ``adata.obsp[obsp]``, with genes as the covariates.

    `neighbors_key` names the graph instead, as the ``key_added`` of ``scanpy.pp.neighbors``.
    The genes are those of ``adata.X`` or of a `layer`, and only the highly variable ones if those are marked.
    It writes ``obs["calsm"]``, ``obs["calsm_confidence"]``, ``obs["calsm_mismatch"]``, ``obsm["X_calsm"]``,
    ``var["calsm_importance"]``, ``var["calsm_selected"]`` and ``uns["calsm"]``. With `copy` it returns a copy,
    and else None.

    A graph that was made from the same genes is related to them by construction, so `selected` is then no test.
    For a graph of neighbours in space, it is.
    """
    if neighbors_key is not None:
        if obsp != "connectivities" or neighbors_key not in adata.uns:
            raise ValueError(f"give `neighbors_key` one of {list(adata.uns)}, and no `obsp` beside it")
        obsp = adata.uns[neighbors_key].get("connectivities_key", f"{neighbors_key}_connectivities")
    if obsp not in adata.obsp:
        raise ValueError(f"adata.obsp has no {obsp!r}; run scanpy.pp.neighbors first, or name the graph in `obsp`")
    if layer is not None and layer not in adata.layers:
        raise ValueError(f"adata.layers has no {layer!r}; it has {list(adata.layers)}")
    adata = adata.copy() if copy else adata
    is_marked = use_highly_variable and "highly_variable" in adata.var
    genes = np.flatnonzero(adata.var["highly_variable"]) if is_marked else np.arange(adata.n_vars)
    counts = adata.X if layer is None else adata.layers[layer]
    neighbours = adata.obsp[obsp] != 0
    result = fit(neighbours + neighbours.T, counts[:, genes], n_communities, random_state, config=config)

    count, nodes = result.summary["communities"]["count"], result.nodes
    adata.obs[key_added] = pd.Categorical.from_codes(
        nodes["community"].to_numpy() - 1, pd.RangeIndex(count).astype(str)
    )
    for column in ("confidence", "mismatch"):
        adata.obs[f"{key_added}_{column}"] = nodes[column].to_numpy()
    adata.obsm[f"X_{key_added}"] = result.positions.drop(columns="sd").to_numpy(np.float32)
    of_genes = result.covariates.set_axis(genes)
    adata.var[f"{key_added}_importance"] = of_genes["importance"].reindex(range(adata.n_vars)).to_numpy()
    adata.var[f"{key_added}_selected"] = of_genes["selected"].reindex(range(adata.n_vars), fill_value=False).to_numpy()
    adata.uns[key_added] = {
        "params": {"n_communities": n_communities, "obsp": obsp, "random_state": random_state},
        "summary": repr(result),
    }
    return adata if copy else None
