"""calsm's sampler beside NumPyro's NUTS, on one model of Lazega's co-workers. Needs numpyro.

Each runs four chains with 400 iterations of warm-up, on all the cores. NumPyro's time leaves out its compiling, and
calsm's is that of the whole command. The effective sample is the least of any term. Each figure is a mean over seeds.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.diagnostics
import pandas as pd
from numpy.typing import NDArray
from numpyro.distributions import Bernoulli, HalfCauchy, Normal

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, settings, table

MATCHED = ["office", "practice", "status", "gender"]
TERMS = [*(f"nodematch({column})" for column in MATCHED), "absdiff(age)", "nodecov(years)"]
CHAINS, WARMUP, DRAWS, DIM = 4, 400, 500, 2
TERM_PRIOR_SD = 2.5
SEEDS = range(5)


def model(nodes: int, terms: NDArray[np.float64], linked: NDArray[np.bool_]) -> None:
    i, j = np.triu_indices(nodes, 1)
    wide = Normal(0, np.sqrt(np.log(nodes)))
    scale, effect_scale = numpyro.sample("scales", HalfCauchy(1).expand([2]))
    x = scale * numpyro.sample("x", Normal().expand([nodes, DIM]))
    distance = jax.nn.sigmoid(numpyro.sample("distance", wide))
    effects = effect_scale * numpyro.sample("effects", Normal().expand([nodes])) - distance * (x * x).sum(1) / 2
    theta = numpyro.sample("theta", Normal(0, TERM_PRIOR_SD).expand([len(TERMS)]))
    eta = numpyro.sample("intercept", wide) + terms @ theta + (effects[:, None] + effects + x @ x.T)[i, j]
    numpyro.sample("linked", Bernoulli(logits=eta), obs=linked)


def by_numpyro(folder: Path) -> list[pd.DataFrame]:
    people = pd.read_csv(folder / "nodes.csv", index_col="node")
    ends = pd.read_csv(folder / "edges.csv").apply(people.index.get_indexer).to_numpy()
    linked = np.zeros((len(people), len(people)), bool)
    linked[ends[:, 0], ends[:, 1]] = linked[ends[:, 1], ends[:, 0]] = True
    i, j = np.triu_indices(len(people), 1)
    first, second = (people.iloc[end].reset_index() for end in (i, j))
    matches = [first[column] == second[column] for column in MATCHED]
    terms = np.column_stack([*matches, abs(first["age"] - second["age"]), first["years"] + second["years"]])
    data = len(people), (terms - terms.mean(0)) / terms.std(0), linked[i, j]
    sampler = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=WARMUP, num_samples=DRAWS, num_chains=CHAINS, progress_bar=False
    )

    def sample(seed: int) -> pd.DataFrame:
        start = time.perf_counter()
        sampler.run(jax.random.PRNGKey(seed), *data)
        draws = np.array(sampler.get_samples(group_by_chain=True)["theta"]) / terms.std(0)
        found = {"seconds": time.perf_counter() - start, "estimate": draws.mean((0, 1)), "sd": draws.std((0, 1))}
        return pd.DataFrame(found | {"ess": numpyro.diagnostics.effective_sample_size(draws)}, TERMS)

    # The first run fills the cache of compiled code.
    sample(0)
    return [sample(seed) for seed in SEEDS]


def by_calsm(calsm: Path, folder: Path, seed: int) -> pd.DataFrame:
    flags = ["--edges", folder / "edges.csv", "--nodes", folder / "nodes.csv", "--terms", " + ".join(TERMS)]
    flags += ["--seed", str(seed)]
    with tempfile.TemporaryDirectory() as out:
        start = time.perf_counter()
        fit(calsm, Path(out), *flags, *settings([f"model.dim={DIM}", "model.covariates=never", "model.across=false"]))
        seconds = time.perf_counter() - start
        return pd.read_csv(Path(out) / "terms.csv", index_col="term").loc[TERMS].assign(seconds=seconds)


def main() -> None:
    args = arguments(__doc__).parse_args()
    numpyro.set_host_device_count(CHAINS)
    folder = args.datasets / "dyadic/lazega_cowork"
    with tempfile.TemporaryDirectory() as cache:
        jax.config.update("jax_compilation_cache_dir", cache)
        runs = {"calsm": [by_calsm(args.calsm, folder, seed) for seed in SEEDS], "NumPyro": by_numpyro(folder)}
    body = []
    for name, own in runs.items():
        seconds, ess = (np.mean([one[column].min() for one in own]) for column in ("seconds", "ess"))
        body.append([name, seconds, ess, ess / seconds])
    print(table([f"On {os.cpu_count()} cores", "Seconds", "Effective sample", "A second"], body))
    ours, theirs = (pd.concat(own)[["estimate", "sd"]].groupby(level=0).mean() for own in runs.values())
    gaps, ratios = abs(ours["estimate"] - theirs["estimate"]) / theirs["sd"], ours["sd"] / theirs["sd"]
    print(f"The estimates differ by at most {gaps.max():.2f} sd, and the sds by {abs(ratios - 1).max():.0%}.")


if __name__ == "__main__":
    main()
