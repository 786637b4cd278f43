//! Communities of any number and size, at every level.

use crate::planted::*;
use crate::*;

const FOUR_KINDS: [Kind; 4] = [Kind::Plain, Kind::Directed, Kind::Weighted, Kind::TwoMode];

/// A run on nodes that have `inside` edges within their group, `near` within their wing, and one anywhere.
fn fitted(
    kind: Kind,
    groups: &[usize],
    wing: fn(usize) -> usize,
    [inside, near]: [f64; 2],
    flags: &str,
) -> Scratch {
    let nodes = groups.len();
    let size = |is_member: &dyn Fn(usize) -> bool| {
        groups.iter().filter(|&&own| is_member(own)).count() as f64
    };
    let sizes: Vec<[f64; 2]> = groups
        .iter()
        .map(|&own| [size(&|other| other == own), size(&|other| wing(other) == wing(own))])
        .collect();
    let is_inside = |i: usize, j: usize| groups[i] == groups[j];
    let chance = |i: usize, j: usize| {
        f64::from(is_inside(i, j)) * inside / sizes[i][0]
            + f64::from(wing(groups[i]) == wing(groups[j])) * near / sizes[i][1]
            + 1.0 / nodes as f64
    };
    let scratch = Scratch::new();
    scratch.write_network(kind, &kind.draw(nodes, 0, chance, is_inside));
    scratch.ok(&format!("fit --edges edges.csv {} {flags} --out run", kind.flags()));
    scratch
}

fn equal_groups(count: usize, size: usize) -> Vec<usize> {
    (0..count * size).map(|node| node / size).collect()
}

#[test]
fn many_groups_are_all_found() {
    let groups = equal_groups(60, 26);
    for kind in FOUR_KINDS {
        let nodes = rows(&fitted(kind, &groups, |_| 0, [10.0, 1.0], "").read("run/nodes.csv"));
        let found = agreement(&nodes, "community", |node| groups[node]);
        assert!(found > 0.93, "{kind:?}: {found}");
    }
}

#[test]
fn small_groups_are_found_beside_large_ones() {
    let sizes = [400, 200, 100, 50, 50, 30, 30, 24, 24];
    let groups: Vec<usize> =
        sizes.iter().enumerate().flat_map(|(group, &size)| vec![group; size]).collect();
    for kind in FOUR_KINDS {
        let scratch = fitted(kind, &groups, |_| 0, [11.0, 1.0], "");
        let found =
            agreement(&rows(&scratch.read("run/nodes.csv")), "community", |node| groups[node]);
        let count = &scratch.json("run/summary.json")["communities"]["count"];
        assert!(found > 0.95 && count == sizes.len(), "{kind:?}: {found} with {count}");
    }
}

#[test]
fn both_of_two_levels_are_found_and_one_lies_within_the_other() {
    let (groups, wing) = (equal_groups(24, 40), |group: usize| group / 6);
    for kind in FOUR_KINDS {
        let levels = rows(&fitted(kind, &groups, wing, [10.0, 4.0], "").read("run/hierarchy.csv"));
        let names: Vec<String> = (1..)
            .map(|level| format!("level_{level}"))
            .take_while(|name| levels[0].contains_key(name))
            .collect();
        let best = |truth: &dyn Fn(usize) -> usize| {
            names.iter().map(|name| agreement(&levels, name, truth)).fold(0.0, f64::max)
        };
        let found = [best(&|node| wing(groups[node])), best(&|node| groups[node])];
        assert!(found.iter().all(|&found| found > 0.93), "{kind:?}: {found:?}");
        for pair in names.windows(2) {
            let parents: HashMap<_, _> =
                levels.iter().map(|row| (&row[&pair[1]], &row[&pair[0]])).collect();
            assert!(levels.iter().all(|row| parents[&row[&pair[1]]] == &row[&pair[0]]));
        }
    }
}

#[test]
fn a_cap_that_binds_is_a_warning_and_any_count_can_be_asked_for() {
    let scratch = fitted(
        Kind::Plain,
        &equal_groups(60, 26),
        |_| 0,
        [10.0, 1.0],
        "--set communities.max_count=20",
    );
    let summary = scratch.json("run/summary.json");
    assert_eq!(summary["communities"]["count"], 20);
    assert!(summary["warnings"].to_string().contains("favours 60 communities"), "{summary}");
    let many = numbers(&rows(&scratch.ok("communities run --count 1000").out), "community");
    assert_eq!(many.into_iter().fold(0.0, f64::max), 1000.0);
}

#[test]
fn a_bridge_names_both_its_communities_and_a_stray_pair_is_not_sure() {
    let mut edges =
        Kind::Plain.draw(120, 0, |i, j| if i / 40 == j / 40 { 0.3 } else { 0.01 }, |_, _| false);
    edges.extend([0, 1, 2, 3, 40, 41, 42, 43].map(|other| (120, other, String::new())));
    edges.push((121, 122, String::new()));
    let scratch = Scratch::new();
    scratch
        .write_network(Kind::Plain, &edges)
        .ok("fit --edges edges.csv --communities 3 --out run");
    let mut nodes = rows(&scratch.read("run/nodes.csv"));
    nodes.sort_by_key(number_of);
    let mut named = [&nodes[120]["community"], &nodes[120]["second_community"]];
    let mut ends = [&nodes[0]["community"], &nodes[40]["community"]];
    named.sort();
    ends.sort();
    assert_eq!(named, ends);
    assert!(numbers(&nodes, "second_probability")[120] > 0.2);
    assert!(numbers(&nodes, "confidence")[121] < 0.5);
}
