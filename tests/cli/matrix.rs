//! Every answer for every kind of network, once with a planted truth and once with nothing to find.

use crate::planted::*;
use crate::*;
use calsm::{Fit, LinkScores};
use rand::{RngExt, SeedableRng, rngs::StdRng};

const NODES: usize = 300;
/// The nodes after the fitted ones, which `embed` places.
const NEWCOMERS: usize = 30;
const GROUPS: usize = 3;
const CHANCE_INSIDE: f64 = 0.13;
const CHANCE_BETWEEN: f64 = 0.01;
const CHANCE_ANYWHERE: f64 = 0.05;

#[derive(Clone, Copy, Debug)]
enum Answer {
    Communities,
    Hierarchy,
    Links,
    Selection,
    Mismatch,
    Newcomers,
    Simulation,
    Report,
}

const ANSWERS: [Answer; 8] = [
    Answer::Communities,
    Answer::Hierarchy,
    Answer::Links,
    Answer::Selection,
    Answer::Mismatch,
    Answer::Newcomers,
    Answer::Simulation,
    Answer::Report,
];

fn group(node: usize) -> usize {
    node / 2 % GROUPS
}

/// Whether a node has the covariates of the next group.
fn is_mismatched(node: usize) -> bool {
    node % 23 == 7
}

/// Three columns that each mark a group, and three of noise.
fn node_table(nodes: std::ops::Range<usize>) -> String {
    let rng = &mut StdRng::seed_from_u64(nodes.start as u64);
    let mut line = |i: usize| {
        let shown = (group(i) + usize::from(is_mismatched(i))) % GROUPS;
        let cells: Vec<String> =
            (0..6).map(|k| format!("{:.3}", rng.random::<f64>() + f64::from(k == shown))).collect();
        format!("n{i},{}\n", cells.join(","))
    };
    "node,a,b,c,noise_1,noise_2,noise_3\n".to_owned() + &nodes.map(&mut line).collect::<String>()
}

struct Case {
    kind: Kind,
    is_planted: bool,
    scratch: Scratch,
    nodes: Vec<Row>,
}

impl Case {
    fn fitted(kind: Kind, is_planted: bool) -> Self {
        let is_inside = |i: usize, j: usize| is_planted && group(i) == group(j);
        let chance = |i: usize, j: usize| match (is_planted, is_inside(i, j)) {
            (false, _) => CHANCE_ANYWHERE,
            (true, true) => CHANCE_INSIDE,
            (true, false) => CHANCE_BETWEEN,
        };
        let (old, mut new): (Vec<_>, Vec<_>) = kind
            .draw(NODES + NEWCOMERS, 1, chance, is_inside)
            .into_iter()
            .partition(|edge| edge.0.max(edge.1) < NODES);
        new.retain(|edge| edge.0.min(edge.1) < NODES);
        let scratch = Scratch::new();
        scratch.write_network(kind, &old).write("nodes.csv", node_table(0..NODES));
        scratch.write("new_edges.csv", edge_file(&new, kind.has_values()));
        scratch.write("new_nodes.csv", node_table(NODES..NODES + NEWCOMERS));
        scratch.ok(&format!("fit --edges edges.csv --nodes nodes.csv {} --out run", kind.flags()));
        let nodes = rows(&scratch.read("run/nodes.csv"));
        Self { kind, is_planted, scratch, nodes }
    }

    fn fit(&self) -> Fit {
        Fit::open(self.scratch.path("run")).unwrap()
    }

    /// A figure for the answer, and the range in which it is right.
    fn measure(&self, answer: Answer) -> (f64, [f64; 2]) {
        let either =
            |planted: [f64; 2], null: [f64; 2]| if self.is_planted { planted } else { null };
        match answer {
            Answer::Communities if self.is_planted => {
                (agreement(&self.nodes, "community", group), [0.85, 1.0])
            }
            Answer::Communities => (self.fit().summary().communities.count as f64, [1.0, 1.0]),
            Answer::Hierarchy => {
                let finest = *self.fit().hierarchy().counts().last().unwrap();
                (finest as f64, either([3.0, 3.0], [1.0, 1.0]))
            }
            Answer::Links => (self.ratio_of_probabilities(), either([4.0, 30.0], [0.8, 1.25])),
            Answer::Selection => {
                let columns = rows(&self.scratch.read("run/columns.csv"));
                let is_wrong = |row: &&Row| {
                    let is_related =
                        self.is_planted && !row.values().any(|cell| cell.contains("noise"));
                    (row["selected"] == "true") != is_related
                };
                assert!(columns.len() >= 6);
                (columns.iter().filter(is_wrong).count() as f64, [0.0, 0.0])
            }
            Answer::Mismatch => {
                let (odd, usual): (Vec<Row>, Vec<Row>) =
                    self.nodes.iter().cloned().partition(|row| is_mismatched(number_of(row)));
                let auc =
                    LinkScores::new(&numbers(&odd, "mismatch"), &numbers(&usual, "mismatch")).auc;
                (auc, either([0.9, 1.0], [0.25, 0.75]))
            }
            Answer::Newcomers => {
                let columns = self.kind.column_flag();
                let line =
                    format!("embed run --nodes new_nodes.csv --edges new_edges.csv {columns}");
                let mut all = rows(&self.scratch.ok(&line).out);
                assert_eq!(all.len(), NEWCOMERS);
                // Enough fitted nodes that the newcomers must have the same numbers as their groups.
                all.extend_from_slice(&self.nodes[NODES - NEWCOMERS..]);
                (agreement(&all, "community", group), either([0.75, 1.0], [0.0, 0.0]))
            }
            Answer::Simulation => {
                let fit = self.fit();
                let drawn = fit.simulate(0).unwrap();
                let group_of = |node: u32| group(fit.ids()[node as usize][1..].parse().unwrap());
                // Of real values, those over zero are the ties.
                let ties_of = |ties: &calsm::Ties| {
                    ties.edges().filter(|edge| edge.1 > 0.0).collect::<Vec<_>>()
                };
                let drawn = ties_of(&drawn);
                let inside = drawn
                    .iter()
                    .filter(|(pair, _)| group_of(pair.source) == group_of(pair.target))
                    .count();
                let size = drawn.len() as f64 / ties_of(fit.ties()).len() as f64;
                assert!(
                    (0.85..1.15).contains(&size),
                    "{:?} draws {size} times its edges",
                    self.kind
                );
                (inside as f64 / drawn.len() as f64, either([0.7, 0.92], [0.28, 0.39]))
            }
            Answer::Report => {
                let listed =
                    self.scratch.read("run/report.html").matches("<strong>Community ").count();
                (listed as f64, either([3.0, 3.0], [1.0, 1.0]))
            }
        }
    }

    /// How many times likelier an open pair inside a group is said to be than one between two.
    fn ratio_of_probabilities(&self) -> f64 {
        let fit = self.fit();
        let number = |node: u32| fit.ids()[node as usize][1..].parse::<usize>().unwrap();
        let all = (0..NODES as u32).flat_map(|i| (0..NODES as u32).map(move |j| (i, j)));
        let pairs: Vec<_> =
            all.filter(|&(i, j)| self.kind.has_pair(number(i), number(j))).step_by(7).collect();
        let (mut sums, mut counts) = ([0.0; 2], [0.0; 2]);
        for link in fit.predict(&pairs).unwrap() {
            assert!(
                1e-6 < link.probability
                    && 0.0 < link.lower
                    && link.lower <= link.probability
                    && link.probability <= link.upper,
                "{:?}: {link:?}",
                self.kind
            );
            let is_inside = usize::from(group(number(link.source)) == group(number(link.target)));
            sums[is_inside] += link.probability;
            counts[is_inside] += 1.0;
        }
        (sums[1] / counts[1]) / (sums[0] / counts[0])
    }
}

fn check_every_cell(is_planted: bool) {
    let mut faults = Vec::new();
    for case in KINDS.map(|kind| Case::fitted(kind, is_planted)) {
        for answer in ANSWERS {
            let (figure, [least, most]) = case.measure(answer);
            if !(least - 1e-9..=most + 1e-9).contains(&figure) {
                faults.push(format!(
                    "{:?}, {answer:?}: {figure} is not in {least} to {most}",
                    case.kind
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

#[test]
fn every_answer_finds_what_is_planted_in_every_kind() {
    check_every_cell(true);
}

#[test]
fn no_answer_finds_anything_in_a_random_network_of_any_kind() {
    check_every_cell(false);
}

fn planted_edges(kind: Kind) -> Vec<Edge> {
    let is_inside = |i: usize, j: usize| group(i) == group(j);
    kind.draw(
        NODES,
        2,
        |i, j| if is_inside(i, j) { CHANCE_INSIDE } else { CHANCE_BETWEEN },
        is_inside,
    )
}

/// Each node's community and confidence, by its number.
fn communities(edges: &str, flags: &str, number: fn(&Row) -> usize) -> Vec<Row> {
    let scratch = Scratch::new();
    scratch.write("edges.csv", edges).ok(&format!("fit --edges edges.csv {flags} --out run"));
    let mut nodes = rows(&scratch.read("run/nodes.csv"));
    nodes.iter_mut().for_each(|row| _ = row.insert("node".into(), format!("n{}", number(row))));
    nodes.sort_by_key(number_of);
    nodes
}

#[track_caller]
fn assert_alike(one: &[Row], other: &[Row], least_agreement: f64) {
    let found = agreement(one, "community", |node| other[node]["community"].parse().unwrap());
    let [a, b] =
        [one, other].map(|nodes| numbers(nodes, "confidence").iter().sum::<f64>() / NODES as f64);
    assert!(found >= least_agreement && (a - b).abs() < 0.01, "{found}; confidence {a} and {b}");
}

#[test]
fn the_order_and_the_names_of_the_nodes_do_not_matter() {
    let mut edges = planted_edges(Kind::Plain);
    let usual = communities(&edge_file(&edges, false), "", number_of);
    edges.reverse();
    edges.iter_mut().for_each(|edge| (edge.0, edge.1) = (1000 - edge.1, 1000 - edge.0));
    assert_alike(
        &usual,
        &communities(&edge_file(&edges, false), "", |row| 1000 - number_of(row)),
        0.98,
    );
}

#[test]
fn the_unit_of_the_weights_does_not_matter() {
    let mut edges = planted_edges(Kind::Weighted);
    let usual = communities(&edge_file(&edges, true), Kind::Weighted.flags(), number_of);
    edges
        .iter_mut()
        .for_each(|edge| edge.2 = (edge.2.parse::<f64>().unwrap() * 1024.0).to_string());
    assert_alike(
        &usual,
        &communities(&edge_file(&edges, true), Kind::Weighted.flags(), number_of),
        1.0,
    );
}

#[test]
fn one_layer_or_equal_weights_make_a_plain_network() {
    let mut edges = planted_edges(Kind::Plain);
    let usual = communities(&edge_file(&edges, false), "", number_of);
    edges.iter_mut().for_each(|edge| edge.2 = "3".into());
    for kind in [Kind::Layered, Kind::Weighted] {
        assert_alike(&usual, &communities(&edge_file(&edges, true), kind.flags(), number_of), 1.0);
    }
}

#[test]
fn foes_are_kept_apart_and_each_sign_gets_its_chance() {
    // Ties fall anywhere, and only their signs know the groups.
    let mut edges = Kind::Plain.draw(NODES, 3, |_, _| 0.1, |_, _| false);
    edges
        .iter_mut()
        .for_each(|edge| edge.2 = if group(edge.0) == group(edge.1) { "2" } else { "-5" }.into());
    let scratch = Scratch::new();
    scratch.write_network(Kind::Signed, &edges).write("pairs.csv", "source,target\nn0,n6\nn0,n8\n");
    scratch.ok("fit --edges edges.csv --sign-column value --weight-column value --out run");
    assert!(agreement(&rows(&scratch.read("run/nodes.csv")), "community", group) > 0.95);
    let links = rows(&scratch.ok("predict run --pairs pairs.csv").out);
    let [friend, foe, weight] =
        ["positive_probability", "negative_probability", "expected_signed_weight"]
            .map(|column| numbers(&links, column));
    assert!(friend[0] > 3.0 * foe[0] && foe[1] > 3.0 * friend[1], "{links:?}");
    assert!(weight[0] > 0.0 && weight[1] < 0.0, "{links:?}");
}
