//! Every term that can be fitted, one entry each, and what does the job of those that cannot.

use super::builder::{Builder, Columns};
use super::formula::Call;
use crate::error::Result;
use crate::model::terms::Form;

/// The kind of network that a term has a meaning in.
#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    Nothing,
    Directions,
    Sides,
}

pub struct Entry {
    pub name: &'static str,
    /// The parameters that name its data, and then its options, in ergm's order.
    pub inputs: &'static [&'static str],
    options: &'static [&'static str],
    pub needs: Needs,
    /// Its columns of w.
    pub build: fn(&mut Builder, &Call) -> Result<Columns>,
}

const fn of_nodes(
    name: &'static str,
    options: &'static [&'static str],
    needs: Needs,
    build: fn(&mut Builder, &Call) -> Result<Columns>,
) -> Entry {
    Entry { name, inputs: &["attr"], options, needs, build }
}

const LEVELS: &[&str] = &["base", "levels"];

/// ergm's names, and two distances of our own.
pub const TERMS: [Entry; 19] = [
    Entry {
        name: "edges",
        inputs: &[],
        options: &[],
        needs: Needs::Nothing,
        build: |to, _| to.intercept(),
    },
    Entry {
        name: "mutual",
        inputs: &[],
        options: &[],
        needs: Needs::Directions,
        build: |to, call| to.mutual(call),
    },
    of_nodes("nodematch", &["diff", "levels"], Needs::Nothing, |to, call| to.matches(call)),
    of_nodes(
        "nodemix",
        &["base", "b1levels", "b2levels", "levels", "levels2"],
        Needs::Nothing,
        |to, call| to.mixing(call),
    ),
    of_nodes("absdiff", &["pow"], Needs::Nothing, |to, call| to.absolute_difference(call)),
    of_nodes("diff", &["pow", "dir", "sign.action"], Needs::Nothing, |to, call| {
        to.difference(call)
    }),
    of_nodes("nodecov", &[], Needs::Nothing, |to, call| to.amount(call, Form::Sum, None)),
    of_nodes("nodeocov", &[], Needs::Directions, |to, call| to.amount(call, Form::Source, None)),
    of_nodes("nodeicov", &[], Needs::Directions, |to, call| to.amount(call, Form::Target, None)),
    of_nodes("b1cov", &[], Needs::Sides, |to, call| to.amount(call, Form::Sum, Some(0))),
    of_nodes("b2cov", &[], Needs::Sides, |to, call| to.amount(call, Form::Sum, Some(1))),
    of_nodes("nodefactor", LEVELS, Needs::Nothing, |to, call| to.factor(call, Form::Sum, None)),
    of_nodes("nodeofactor", LEVELS, Needs::Directions, |to, call| {
        to.factor(call, Form::Source, None)
    }),
    of_nodes("nodeifactor", LEVELS, Needs::Directions, |to, call| {
        to.factor(call, Form::Target, None)
    }),
    of_nodes("b1factor", LEVELS, Needs::Sides, |to, call| to.factor(call, Form::Sum, Some(0))),
    of_nodes("b2factor", LEVELS, Needs::Sides, |to, call| to.factor(call, Form::Sum, Some(1))),
    Entry {
        name: "edgecov",
        inputs: &["x"],
        options: &["attrname", "base", "levels"],
        needs: Needs::Nothing,
        build: |to, call| to.of_pairs(call),
    },
    Entry {
        name: "distance",
        inputs: &["x", "y"],
        options: &[],
        needs: Needs::Nothing,
        build: |to, call| to.distance(call),
    },
    Entry {
        name: "geodistance",
        inputs: &["lat", "lon"],
        options: &[],
        needs: Needs::Nothing,
        build: |to, call| to.geodistance(call),
    },
];

/// The terms of ergm, latentnet and amen that are not fitted, and what does their job.
const ELSEWHERE: [(&[&str], &str); 8] = [
    (
        &[
            "gwesp",
            "gwdsp",
            "gwnsp",
            "dgwesp",
            "dgwdsp",
            "dgwnsp",
            "esp",
            "dsp",
            "nsp",
            "desp",
            "ddsp",
            "triangle",
            "triangles",
            "ttriple",
            "ctriple",
            "transitive",
            "transitiveties",
            "cyclicalties",
            "transitiveweights",
            "twopath",
            "threetrail",
            "cycle",
            "balance",
            "triadcensus",
            "localtriangle",
            "gwb1dsp",
            "gwb2dsp",
            "b1nodematch",
            "b2nodematch",
        ],
        "the positions account for clustering, since nodes near a third are near each other; remove it, and check the shared partners in the report",
    ),
    (
        &[
            "gwdegree",
            "gwidegree",
            "gwodegree",
            "gwb1degree",
            "gwb2degree",
            "degree",
            "idegree",
            "odegree",
            "b1degree",
            "b2degree",
            "degree1.5",
            "degrange",
            "kstar",
            "istar",
            "ostar",
            "b1star",
            "b2star",
            "altkstar",
            "isolates",
            "concurrent",
            "sender",
            "receiver",
            "sociality",
            "rsender",
            "rreceiver",
            "rsociality",
            "b1sociality",
            "b2sociality",
        ],
        "each node already has a random effect, as a sender and as a receiver, which accounts for its degree; remove it, and see nodes.csv and variances.csv",
    ),
    (
        &["euclidean", "euclidean2", "bilinear"],
        "every model has latent positions, and learns how far they act as distances; remove it, and give their dimension with model.dim and the number of groups with communities.count",
    ),
    (
        &["sum", "nonzero", "intercept", "Intercept", "density", "meandeg"],
        "every model has an intercept; write edges for its row",
    ),
    (
        &["dyadcov", "latentcov", "hamming"],
        "write edgecov(x), with edgecov(x) of its transpose for the reverse pairs",
    ),
    (
        &["nodemain", "socialitycov", "sendercov", "receivercov"],
        "write nodecov, nodeocov or nodeicov",
    ),
    (&["asymmetric"], "write mutual, whose coefficient is minus twice its own"),
    (&["mm", "absdiffcat"], "write nodemix"),
];

pub fn is_known(name: &str) -> bool {
    TERMS.iter().any(|entry| entry.name == name)
        || ELSEWHERE.iter().any(|own| own.0.contains(&name))
}

/// The entry of this name, or else advice.
pub fn find(name: &str) -> std::result::Result<&'static Entry, String> {
    const ALL: &[Entry] = &TERMS;
    if let Some((_, advice)) = ELSEWHERE.iter().find(|own| own.0.contains(&name)) {
        return Err(format!("is not fitted here: {advice}"));
    }
    ALL.iter().find(|entry| entry.name == name).ok_or_else(|| {
        let names = TERMS.map(|entry| entry.name);
        let nearest = names.iter().min_by_key(|known| strsim::damerau_levenshtein(name, known));
        format!(
            "is unknown; the nearest is {}, of {} and offset",
            nearest.unwrap_or(&""),
            names.join(", ")
        )
    })
}

impl Entry {
    pub fn parameters(&self) -> impl Iterator<Item = &'static str> {
        self.inputs.iter().chain(self.options).copied()
    }

    /// The parameter that an argument of this name is for. ergm has had other names for some.
    pub fn parameter(&self, key: &str) -> Option<&'static str> {
        let named = |key: &str| self.parameters().find(|&parameter| parameter == key);
        named(key).or(match key {
            "attr" | "attrname" | "x" => self.inputs.first().copied(),
            "keep" => named("levels"),
            "sign_action" => named("sign.action"),
            _ => None,
        })
    }

    /// As in `absdiff(attr, pow = )`.
    pub fn usage(&self) -> String {
        let options = self.options.iter().map(|option| format!("{option} = ..."));
        let all: Vec<String> =
            self.inputs.iter().map(|&input| input.to_owned()).chain(options).collect();
        if all.is_empty() {
            self.name.to_owned()
        } else {
            format!("{}({})", self.name, all.join(", "))
        }
    }
}
