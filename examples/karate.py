"""Zachary's karate club, from loading it to reading each answer. `docs/walkthrough.md` follows it step by step.

The data come with NetworkX, and are from W. W. Zachary (1977), Journal of Anthropological Research 33, 452-473.
"""

import calsm
import networkx
import pandas

# 1. Load it. `club` is the side that each member took when the club split: the answer, so the fit must not see it.
graph = networkx.karate_club_graph()
sides = pandas.Series(networkx.get_node_attributes(graph, "club"), name="side")
print(calsm.inspect(graph, covariates=False, weight="weight"))

# 2. Fit it.
fit = calsm.fit(graph, covariates=False, weight="weight")
print(fit)

# 3. Communities: set them beside the split, and find the members who stand between two.
print(pandas.crosstab(fit.nodes["community"], sides))
print(fit.nodes.nsmallest(3, "confidence")[["community", "confidence", "second_community", "second_probability"]])
print(pandas.crosstab(fit.communities(2)["community"], sides))

# 4. Missing links.
links = fit.missing_links(top=1).nlargest(3, "missing_probability")
print(links[["source", "target", "missing_probability", "expected_weight"]])

# 5. Positions, and how sure they are.
print(fit.positions.join(fit.nodes["degree"]).sort_values("sd").iloc[[0, -1]])

# 6. Now with the sides as a covariate: are they related to the ties, and who is on the unexpected one?
with_sides = calsm.fit(graph, covariates=["club"], weight="weight")
print(with_sides.columns[["name", "selected", "association"]])
print(with_sides.nodes.nlargest(2, "mismatch")[["mismatch", "degree"]])

# 7. By how much does sharing a side change the odds of a tie?
effects = calsm.fit(graph, covariates=["club"], weight="weight", terms="nodematch(club)")
print(effects.terms[["relation", "estimate", "lower", "upper", "rhat"]])

fit.report("karate.html")
