//! Nodes in several communities, in every kind of network.

use crate::planted::*;
use crate::*;

const NODES: usize = 480;
const GROUPS: usize = 6;

/// Each group has both even and odd nodes, which a two-mode network needs.
fn first_group(node: usize) -> usize {
    node / 2 % GROUPS
}

/// With `overlap`, one node in five has a second.
fn groups_of(node: usize, overlap: bool) -> Vec<usize> {
    let second = (first_group(node) + 1 + node / 60 % (GROUPS - 1)) % GROUPS;
    [first_group(node)]
        .into_iter()
        .chain((overlap && node.is_multiple_of(5)).then_some(second))
        .collect()
}

#[test]
fn nodes_in_two_groups_have_two_rows_and_others_one() {
    let kinds = [
        Kind::Plain,
        Kind::Directed,
        Kind::Weighted,
        Kind::TwoMode,
        Kind::Layered,
        Kind::Unobserved,
        Kind::Poisson,
    ];
    for (kind, overlap) in kinds.into_iter().flat_map(|kind| [(kind, true), (kind, false)]) {
        let is_inside = |i: usize, j: usize| {
            groups_of(i, overlap).iter().any(|group| groups_of(j, overlap).contains(group))
        };
        let scratch = Scratch::new();
        scratch.write_network(
            kind,
            &kind.draw(NODES, 0, |i, j| 0.005 + 0.2 * f64::from(is_inside(i, j)), is_inside),
        );
        scratch.ok(&format!(
            "fit --edges edges.csv {} --communities {GROUPS} --out run",
            kind.flags()
        ));
        let (all, nodes) =
            (rows(&scratch.read("run/memberships.csv")), rows(&scratch.read("run/nodes.csv")));
        let by_node: Vec<&[Row]> = all.chunk_by(|a, b| a["node"] == b["node"]).collect();
        for (own, node) in by_node.iter().zip(&nodes) {
            assert!(own[0]["node"] == node["node"] && own[0]["community"] == node["community"]);
            assert!((numbers(own, "share").iter().sum::<f64>() - 1.0).abs() < 1e-3, "{own:?}");
        }
        let wrong = by_node
            .iter()
            .filter(|own| own.len() != groups_of(number_of(&own[0]), overlap).len())
            .count();
        assert!(
            by_node.len() == NODES && wrong <= if overlap { NODES / 40 } else { 2 },
            "{kind:?}, {overlap}: {wrong}"
        );
        let several: Vec<_> = by_node.iter().filter(|own| own.len() > 1).collect();
        assert_eq!(scratch.json("run/summary.json")["communities"]["in_several"], several.len());
        let uneven = several.iter().map(|own| (numbers(own, "share")[1] - 0.5).abs()).sum::<f64>();
        assert!(!overlap || uneven < 0.15 * several.len() as f64, "{kind:?}: {uneven}");
    }
}

#[test]
fn one_tie_to_each_of_two_groups_is_doubt_and_ten_to_each_are_membership() {
    let scratch = Scratch::new();
    let mut edges =
        Kind::Plain.draw(120, 0, |i, j| 0.002 + 0.3 * f64::from(i % 2 == j % 2), |_, _| false);
    edges.extend((0..2).map(|other| (120, other, String::new())));
    edges.extend((0..20).map(|other| (121, other, String::new())));
    scratch.write_network(Kind::Plain, &edges).ok("fit --edges edges.csv --out run");
    let all = rows(&scratch.read("run/memberships.csv"));
    assert_eq!(
        ["n120", "n121"].map(|id| all.iter().filter(|row| row["node"] == id).count()),
        [1, 2]
    );
}

#[test]
fn a_run_of_an_earlier_release_gains_memberships_and_keeps_them() {
    let scratch = Scratch::new();
    let old = calsm::Fit::open(format!("{PROJECT}/tests/fixtures/run-v3")).unwrap();
    let copy = calsm::Run::new(scratch.path("copy"), calsm::Existing::Refuse).unwrap();
    copy.save(&old, Default::default()).unwrap();
    assert!(old.memberships().len() >= old.ids().len());
    assert_eq!(calsm::Fit::open(scratch.path("copy")).unwrap().memberships(), old.memberships());
}
