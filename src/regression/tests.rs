//! Each term against ergm's definition of its statistic, worked out pair by pair from the values as they were written.

use super::*;
use crate::config::{Auto, Config};
use std::collections::BTreeSet;

const NODES: usize = 14;
/// In a network of two modes, the nodes of the first.
const FIRST_SIDE: usize = 6;

fn group(node: usize) -> &'static str {
    ["b", "a", "c", "a", "c"][node % 5]
}

/// As text, 10 would come before 9.
fn grade(node: usize) -> usize {
    [10, 9, 11][node / 2 % 3]
}

/// These differ only past the digits that 32 bits hold.
fn code(node: usize) -> u64 {
    360_610_001_001 + node as u64 % 4
}

fn age(node: usize) -> f64 {
    20.5 + (node * 7 % 11) as f64
}

fn income(node: usize) -> f64 {
    1e4 * (1 + node * node % 13) as f64
}

fn gap(i: usize, j: usize) -> f64 {
    (1 + i * j % 7) as f64
}

fn kin(i: usize, j: usize) -> &'static str {
    ["cousin", "friend", "sibling"][(i + j) % 3]
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Undirected,
    Directed,
    TwoMode,
}

impl Kind {
    /// In a two-mode network, each has its node of the first side first.
    fn pairs(self) -> impl Iterator<Item = (usize, usize)> {
        (0..NODES).flat_map(|i| (0..NODES).map(move |j| (i, j))).filter(move |&(i, j)| match self {
            Self::Undirected => i < j,
            Self::Directed => i != j,
            Self::TwoMode => i < FIRST_SIDE && j >= FIRST_SIDE,
        })
    }

    fn network(self) -> Network {
        let folder = tempfile::tempdir().unwrap();
        let write = |name: &str, text: String| {
            std::fs::write(folder.path().join(name), text).unwrap();
            Some(folder.path().join(name))
        };
        let node =
            |i| format!("n{i},{},{},{},{},{}\n", group(i), grade(i), code(i), age(i), income(i));
        let nodes: String = (0..NODES).rev().map(node).collect();
        let edges: String = self.pairs().step_by(5).map(|(i, j)| format!("n{i},n{j}\n")).collect();
        let pairs: String =
            self.pairs().map(|(i, j)| format!("n{i},n{j},{},{}\n", gap(i, j), kin(i, j))).collect();
        let mut data = Config::default().data;
        data.nodes = write("nodes.csv", format!("id,group,grade,code,age,income\n{nodes}"));
        data.edges = write("edges.csv", format!("source,target\n{edges}"));
        data.pair_covariates = write("pairs.csv", format!("source,target,gap,kin\n{pairs}"));
        data.directed = self == Self::Directed;
        data.two_mode = Auto::Value(self == Self::TwoMode);
        crate::input::read(&data).unwrap().0
    }
}

/// What a tie from i to j adds to each of a term's statistics.
type Change = fn(usize, usize) -> Vec<f64>;

/// One statistic for each category.
fn each<T: Copy>(categories: &[T], count: impl Fn(T) -> usize) -> Vec<f64> {
    categories.iter().map(|&category| count(category) as f64).collect()
}

fn has(node: usize, category: &str) -> usize {
    usize::from(group(node) == category)
}

fn ends(i: usize, j: usize) -> impl Fn(&str) -> usize {
    move |category| has(i, category) + has(j, category)
}

fn ordered(i: usize, j: usize) -> impl Fn(&str) -> usize {
    move |cell| usize::from(cell == format!("{}.{}", group(i), group(j)))
}

fn unordered(i: usize, j: usize) -> impl Fn(&str) -> usize {
    move |cell| ordered(i, j)(cell).max(ordered(j, i)(cell))
}

fn haversine(i: usize, j: usize) -> f64 {
    let (north, east) = (
        [i, j].map(|node| age(node).to_radians()),
        [i, j].map(|node| (grade(node) as f64).to_radians()),
    );
    let half = |ends: [f64; 2]| ((ends[0] - ends[1]) / 2.0).sin().powi(2);
    2.0 * 6371.0 * (half(north) + north[0].cos() * north[1].cos() * half(east)).sqrt().asin()
}

const OF_ANY_KIND: [(&str, Change); 22] = [
    ("edges", |_, _| vec![]),
    ("nodematch(group)", |i, j| vec![(group(i) == group(j)).into()]),
    ("nodematch(code)", |i, j| vec![(code(i) == code(j)).into()]),
    ("nodematch('group', diff = TRUE)", |i, j| each(&["a", "b", "c"], |g| has(i, g) * has(j, g))),
    ("nodematch(group, levels = -2)", |i, j| {
        vec![(group(i) == group(j) && group(i) != "b").into()]
    }),
    ("nodematch(group, diff = TRUE, keep = c(3, 1))", |i, j| {
        each(&["c", "a"], |g| has(i, g) * has(j, g))
    }),
    ("nodematch(c('group', 'grade'))", |i, j| {
        vec![(group(i) == group(j) && grade(i) == grade(j)).into()]
    }),
    ("nodefactor(group)", |i, j| each(&["b", "c"], ends(i, j))),
    ("nodefactor(group, base = 2)", |i, j| each(&["a", "c"], ends(i, j))),
    ("nodefactor(group, levels = c('c', 'a'))", |i, j| each(&["c", "a"], ends(i, j))),
    ("nodefactor(relevel(group, 'c'))", |i, j| each(&["a", "b"], ends(i, j))),
    ("nodefactor(grade)", |i, j| {
        each(&[10, 11], |g| usize::from(grade(i) == g) + usize::from(grade(j) == g))
    }),
    ("nodefactor(~age > 25)", |i, j| vec![f64::from(age(i) > 25.0) + f64::from(age(j) > 25.0)]),
    ("nodecov(age)", |i, j| vec![age(i) + age(j)]),
    ("nodecov(~log(income / 1000)^2)", |i, j| {
        vec![[i, j].map(|node| (income(node) / 1e3).ln().powi(2)).iter().sum()]
    }),
    ("absdiff(code)", |i, j| vec![code(i).abs_diff(code(j)) as f64]),
    ("absdiff(age, pow = 2)", |i, j| vec![(age(i) - age(j)).powi(2)]),
    ("edgecov(log(gap)) + edgecov(pairs, 'gap')", |i, j| vec![gap(i, j).ln(), gap(i, j)]),
    ("edgecov(kin, base = 'friend')", |i, j| {
        each(&["cousin", "sibling"], |own| (kin(i, j) == own).into())
    }),
    ("nodecov(age) * nodematch(group)", |i, j| {
        let (sum, is_same) = (age(i) + age(j), f64::from(group(i) == group(j)));
        vec![sum, is_same, sum * is_same]
    }),
    ("distance(age, grade)", |i, j| {
        vec![(age(i) - age(j)).hypot(grade(i) as f64 - grade(j) as f64).ln_1p()]
    }),
    ("geodistance(age, grade) + offset(edgecov(gap), -2)", |i, j| {
        vec![haversine(i, j).ln_1p(), gap(i, j)]
    }),
];

const UNDIRECTED: [(&str, Change); 3] = [
    (
        "nodemix(group, levels2 = c(TRUE, FALSE, FALSE, FALSE, TRUE, FALSE, FALSE, FALSE, TRUE))",
        |i, j| each(&["a.a", "b.b", "c.c"], unordered(i, j)),
    ),
    ("nodemix(group)", |i, j| each(&["a.b", "b.b", "a.c", "b.c", "c.c"], unordered(i, j))),
    ("nodemix(group, levels2 = c(1, 4))", |i, j| each(&["a.a", "a.c"], unordered(i, j))),
];

/// Those in which the first end is the source, or the node of the first side.
const ORDERED: [(&str, Change); 5] = [
    ("nodemix(group)", |i, j| {
        each(&["b.a", "c.a", "a.b", "b.b", "c.b", "a.c", "b.c", "c.c"], ordered(i, j))
    }),
    ("diff(age)", |i, j| vec![age(i) - age(j)]),
    ("diff(age, pow = 3, dir = 'h-t')", |i, j| vec![(age(j) - age(i)).powi(3)]),
    ("diff(age, pow = 0, sign.action = 'posonly')", |i, j| vec![(age(i) > age(j)).into()]),
    ("diff(age, sign.action = 'negonly')", |i, j| vec![(age(i) - age(j)).min(0.0)]),
];

const DIRECTED: [(&str, Change); 3] = [
    ("mutual + nodeocov(age) + nodeicov(income)", |i, j| vec![age(i), income(j)]),
    ("nodeofactor(group)", |i, _| each(&["b", "c"], |g| has(i, g))),
    ("nodeifactor(group, levels = 1:2)", |_, j| each(&["a", "b"], |g| has(j, g))),
];

const TWO_MODE: [(&str, Change); 3] = [
    ("b1cov(age) + b2cov(income) + b1cov(age):b2cov(age)", |i, j| {
        vec![age(i), income(j), age(i) * age(j)]
    }),
    ("b1factor(group)", |i, _| each(&["b", "c"], |g| has(i, g))),
    ("b2factor(group, base = 3)", |_, j| each(&["a", "b"], |g| has(j, g))),
];

fn design(network: &Network, terms: &str) -> Result<Arc<TermDesign>> {
    Ok(prepare(network, &formula::parse(terms)?)?.design)
}

#[test]
fn each_term_counts_what_ergm_counts() {
    let mut tested = BTreeSet::new();
    for (kind, own) in [
        (Kind::Undirected, UNDIRECTED.to_vec()),
        (Kind::Directed, [&ORDERED[..], &DIRECTED].concat()),
        (Kind::TwoMode, [&ORDERED[..], &TWO_MODE].concat()),
    ] {
        let network = kind.network();
        let place =
            |node: usize| network.ids.iter().position(|id| *id == format!("n{node}")).unwrap();
        for (terms, change) in own.into_iter().chain(OF_ANY_KIND) {
            let design =
                design(&network, terms).unwrap_or_else(|error| panic!("{kind:?}: {error}"));
            let turns = if kind == Kind::Directed { 1 } else { 2 };
            for (i, j) in kind.pairs() {
                for (source, target) in [(i, j), (j, i)].into_iter().take(turns) {
                    let value =
                        |column| f64::from(design.raw(column, place(source), place(target)));
                    let got: Vec<f64> =
                        design.columns.iter().map(|column| value(column) + column.shift).collect();
                    let want = change(i, j);
                    let is_near =
                        |(got, want): (&f64, &f64)| (got - want).abs() < 1e-4 * want.abs().max(1.0);
                    assert!(
                        got.len() == want.len() && got.iter().zip(&want).all(is_near),
                        "{kind:?}, {terms}, {i} and {j}: {got:?} against {want:?}"
                    );
                }
            }
            let calls = formula::parse(terms).unwrap().into_iter().flat_map(|term| term.parts);
            tested.extend(calls.map(|call| call.entry.name));
        }
    }
    assert_eq!(tested, registry::TERMS.iter().map(|entry| entry.name).collect());
}

#[test]
fn each_column_names_its_category_and_its_baseline() {
    let network = Kind::Undirected.network();
    for (terms, labels, baseline) in [
        ("nodefactor(grade)", &["10", "11"][..], "9"),
        (
            "nodefactor(code, levels = -(1:2))",
            &["360610001003", "360610001004"],
            "360610001001, 360610001002",
        ),
        ("nodefactor(grade, levels = I(9))", &["9"], "10, 11"),
        ("nodemix(group, levels = c('a', 'c'))", &["a.c", "c.c"], "a.a"),
        ("edgecov(kin)", &["friend", "sibling"], "cousin"),
    ] {
        let columns = design(&network, terms).unwrap().columns.clone();
        let want: Vec<String> = labels.iter().map(|label| format!("{terms}:{label}")).collect();
        assert_eq!(columns.iter().map(|column| column.name.clone()).collect::<Vec<_>>(), want);
        assert_eq!(columns[0].baseline.as_deref(), Some(baseline));
    }
}

#[test]
fn a_term_that_has_no_meaning_is_refused_with_its_remedy() {
    let network = Kind::Undirected.network();
    for (terms, words) in [
        ("gwesp(0.5, fixed = TRUE)", "the positions account for clustering"),
        ("euclidean(d = 2, G = 3)", "model.dim"),
        ("rsociality", "random effect"),
        ("diff(age)", "absdiff"),
        ("nodecov(c('age', 'grade'))", "a term for each"),
        ("offset(nodematch(group))", "coef"),
        (
            "nodefactor(group, levels = c(TRUE, FALSE, TRUE, TRUE, FALSE))",
            "one TRUE or FALSE for each",
        ),
        ("b1cov(age)", "two-mode"),
        ("nodecov(group)", "needs numbers"),
        ("nodecov(log(age - 20.5))", "log1p"),
        ("nodefactor(grade, levels = 10)", "I(10)"),
        ("nodefactor(group, levels = 'd')", "\"a\", \"b\", \"c\""),
        ("nodefactor(relevel(group, 'd'))", "\"a\", \"b\", \"c\""),
        ("nodefactor(group, levels = c(1, -2))", "one or the other"),
        ("nodematch(group) + nodemix(group)", "nodemix(group):b.c"),
    ] {
        let error = design(&network, terms).unwrap_err().to_string();
        assert!(error.contains(words), "{terms}: {error}");
    }
}
