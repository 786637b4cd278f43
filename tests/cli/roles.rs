//! Roles, a column that rivals the communities, and the routes to a count. Each has a twin with nothing to find.

use crate::planted::*;
use crate::*;
use rand::{RngExt, SeedableRng, rngs::StdRng};

const NODES: usize = 400;

/// A run on ties with these chances, and its summary of the communities.
fn fitted(
    scratch: &Scratch,
    kind: Kind,
    chance: impl Fn(usize, usize) -> f64,
    flags: &str,
) -> (Vec<Row>, Value, String) {
    scratch.write_network(kind, &kind.draw(NODES, 0, chance, |_, _| false));
    let said = scratch
        .ok(&format!("fit --edges edges.csv {} {flags} --out run --force", kind.flags()))
        .out;
    (
        rows(&scratch.read("run/nodes.csv")),
        scratch.json("run/summary.json")["communities"].clone(),
        said,
    )
}

/// Whether a group's members are tied to another's.
type Pattern = fn(usize, usize) -> bool;

#[test]
fn groups_that_link_in_any_pattern_are_roles_and_those_that_link_within_are_not() {
    let patterns: [(Kind, usize, Pattern, bool); 7] = [
        // Each eats the next, and the last eats the first.
        (Kind::Directed, 5, |a, b| b == (a + 1) % 5, true),
        // A chain of command, whose top also links within.
        (Kind::Directed, 4, |a, b| b == a + 1 || a + b == 0, true),
        (Kind::Plain, 6, |a, b| a.abs_diff(b) == 1, true),
        (Kind::Layered, 4, |a, b| a.abs_diff(b) == 1, true),
        (Kind::Unobserved, 4, |a, b| a.abs_diff(b) == 1, true),
        (Kind::Directed, 5, |a, b| a == b, false),
        (Kind::Plain, 6, |a, b| a == b, false),
    ];
    for (kind, count, is_tied, are_roles) in patterns {
        let chance = |i: usize, j: usize| 0.015 + 0.2 * f64::from(is_tied(i % count, j % count));
        let (nodes, summary, said) = fitted(&Scratch::new(), kind, chance, "");
        let found = agreement(&nodes, "community", |node| node % count);
        assert!(found > 0.95 && summary["count"] == count, "{kind:?}, {count}: {found}, {summary}");
        assert!(
            summary["roles"] == are_roles && said.contains("are roles") == are_roles,
            "{kind:?}: {said}"
        );
    }
}

#[test]
fn a_setting_asks_for_roles_or_rules_them_out() {
    let (scratch, cycle) =
        (Scratch::new(), |i: usize, j: usize| 0.015 + 0.2 * f64::from(j % 3 == (i + 1) % 3));
    assert_eq!(
        fitted(&scratch, Kind::Directed, cycle, "--set communities.roles=false").1["roles"],
        false
    );
    let within = |i: usize, j: usize| 0.015 + 0.2 * f64::from(i % 3 == j % 3);
    let (nodes, summary, _) = fitted(&scratch, Kind::Plain, within, "--set communities.roles=true");
    assert!(summary["roles"] == true && agreement(&nodes, "community", |node| node % 3) > 0.95);
}

/// A table with a year, and with columns of many categories that mean nothing.
fn write_table(scratch: &Scratch) {
    let rng = &mut StdRng::seed_from_u64(0);
    let row = |i: usize| {
        format!("n{i},y{},s{},h{}\n", i % 5, rng.random_range(0..30), rng.random_range(0..80))
    };
    scratch.write(
        "nodes.csv",
        format!("id,year,subject,school\n{}", (0..NODES).map(row).collect::<String>()),
    );
}

#[test]
fn a_column_sets_the_communities_only_if_it_explains_the_ties() {
    let scratch = Scratch::new();
    write_table(&scratch);
    for (of_house, of_year) in [(8.0, 1.5), (8.0, 2.5), (1.0, 8.0)] {
        let factor = |is_shared: bool, factor: f64| if is_shared { factor } else { 1.0 };
        let chance = |i: usize, j: usize| {
            0.03 * factor(i % 8 == j % 8, of_house) * factor(i % 5 == j % 5, of_year)
        };
        let (nodes, summary, said) = fitted(&scratch, Kind::Plain, chance, "--nodes nodes.csv");
        let is_year = of_year > of_house;
        let found = agreement(&nodes, "community", |node| node % if is_year { 5 } else { 8 });
        assert!(
            found > 0.9 && (summary["column"] == "year") == is_year,
            "{of_year}: {found}, {summary}"
        );
        assert_eq!(said.contains("nodematch(\"year\")"), is_year, "{said}");
    }
}

#[test]
fn a_count_gives_one_partition_by_either_route() {
    let scratch = Scratch::new();
    write_table(&scratch);
    // Twelve classes in three years, and roles.
    let school: fn(usize, usize) -> f64 =
        |i, j| 0.005 + 0.03 * f64::from(i % 3 == j % 3) + 0.3 * f64::from(i % 12 == j % 12);
    let cycle: fn(usize, usize) -> f64 = |i, j| 0.015 + 0.2 * f64::from(j % 4 == (i + 1) % 4);
    for (kind, chance, flags, planted) in [
        (Kind::Plain, school, "", 12),
        (Kind::Plain, school, "--nodes nodes.csv", 3),
        (Kind::Directed, cycle, "", 4),
    ] {
        for count in [planted, 7] {
            let told = fitted(&scratch, kind, chance, &format!("{flags} --communities {count}")).0;
            assert!(
                count != planted || agreement(&told, "community", |node| node % planted) > 0.95
            );
            for first in ["auto", "2"] {
                fitted(&scratch, kind, chance, &format!("{flags} --communities {first}"));
                let later = rows(&scratch.ok(&format!("communities run --count {count}")).out);
                assert_eq!(
                    numbers(&later, "community"),
                    numbers(&told, "community"),
                    "{kind:?}, {count} after {first}"
                );
            }
        }
    }
}
