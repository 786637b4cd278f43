//! Counts, ratings, real values and `mutual`, from the command.

use crate::*;
use calsm::Fit;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use rand_distr::{Gamma, Poisson, StandardNormal};

const FILES: &str = "--edges edges.csv --nodes nodes.csv --terms nodematch(office)";
const LIKELIHOODS: [&str; 4] = ["poisson", "negbin", "ordinal", "normal"];
const EFFECT: f64 = 0.8;
const SIZE: f64 = 1.5;
const CUTS: [f64; 3] = [0.0, 0.7, 2.0];
const NOISE_SD: f64 = 1.5;

fn draw(likelihood: &str, eta: f64, rng: &mut StdRng) -> f64 {
    match likelihood {
        "poisson" => rng.sample(Poisson::new(eta.exp()).unwrap()),
        "negbin" => {
            draw("poisson", eta + rng.sample(Gamma::new(SIZE, 1.0 / SIZE).unwrap()).ln(), rng)
        }
        "ordinal" => {
            let latent = eta - (1.0 / rng.random::<f64>() - 1.0).ln();
            CUTS.iter().filter(|&&cut| latent > cut).count() as f64
        }
        _ => eta + NOISE_SD * rng.sample::<f64, _>(StandardNormal),
    }
}

/// Nodes with an office, an effect and a position, and the eta of each pair.
fn offices(nodes: usize, intercept: f64) -> (Scratch, impl Fn(usize, usize) -> f64) {
    let rng = &mut StdRng::seed_from_u64(3);
    let own: Vec<[f64; 2]> = (0..nodes)
        .map(|_| [0.3, 0.6].map(|sd| sd * rng.sample::<f64, _>(StandardNormal)))
        .collect();
    let scratch = Scratch::new();
    scratch.write(
        "nodes.csv",
        (0..nodes).fold("id,office\n".to_owned(), |text, i| text + &format!("{i},o{}\n", i % 3)),
    );
    (scratch, move |i: usize, j: usize| {
        intercept
            + EFFECT * f64::from(i % 3 == j % 3)
            + own[i][0]
            + own[j][0]
            + own[i][1] * own[j][1]
    })
}

fn pairs(nodes: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..nodes).flat_map(|j| (0..j).map(move |i| (i, j)))
}

fn listed(rows: impl Iterator<Item = ((usize, usize), f64)>) -> String {
    rows.fold("source,target,weight\n".to_owned(), |text, ((i, j), value)| {
        text + &format!("{i},{j},{value}\n")
    })
}

#[test]
fn each_likelihood_finds_its_effect_and_predicts_new_values_by_each_method() {
    for (likelihood, (nodes, intercept, method)) in LIKELIHOODS
        .into_iter()
        .flat_map(|own| [(own, (45, 0.0, "mcmc")), (own, (240, -1.0, "svi"))])
    {
        // Seed 0's normal noise is itself three standard errors from no effect.
        let seed = u64::from(likelihood == "normal");
        let ((scratch, eta), rng) = (offices(nodes, intercept), &mut StdRng::seed_from_u64(seed));
        let [seen, fresh] = [0; 2].map(|_| {
            pairs(nodes).map(|(i, j)| draw(likelihood, eta(i, j), rng)).collect::<Vec<_>>()
        });
        scratch.write("edges.csv", listed(pairs(nodes).zip(seen)));
        let said = scratch
            .ok(&format!("fit {FILES} --weight-column weight --likelihood {likelihood} --out run"))
            .out;
        let (case, summary, table) = (
            format!("{likelihood} by {method}"),
            scratch.json("run/summary.json"),
            rows(&scratch.read("run/terms.csv")),
        );
        let [estimate, sd] = ["estimate", "sd"].map(|column| numbers(&table, column)[0]);
        assert!(
            summary["method"] == method && table.len() == 1 && table[0]["caution"].is_empty(),
            "{case}: {table:?}"
        );
        assert!((estimate - EFFECT).abs() < 3.0 * sd && sd < 0.2, "{case}: {table:?}");
        assert_eq!(
            said.contains("rate ratio"),
            matches!(likelihood, "poisson" | "negbin"),
            "{said}"
        );
        let shape = match likelihood {
            "negbin" => vec![SIZE],
            "ordinal" => CUTS[1..].to_vec(),
            "normal" => vec![NOISE_SD * NOISE_SD],
            _ => vec![],
        };
        assert_eq!(summary["shape"].as_array().unwrap().len(), shape.len());
        for (k, want) in shape.into_iter().enumerate() {
            assert!(
                (summary["shape"][k]["estimate"].as_f64().unwrap() / want - 1.0).abs() < 0.25,
                "{case}: {}",
                summary["shape"]
            );
        }

        let links = rows(&scratch.ok("predict run --pairs edges.csv").out);
        let mean = |values: &mut dyn Iterator<Item = f64>| values.sum::<f64>() / fresh.len() as f64;
        let stated = |column: &str| mean(&mut numbers(&links, column).into_iter());
        let found = |of: fn(f64) -> f64| mean(&mut fresh.iter().map(|&value| of(value)));
        assert!((stated("expected_value") - found(|value| value)).abs() < 0.15, "{case}");
        assert!(
            (stated("probability") - found(|value| (value > 0.0).into())).abs() < 0.04,
            "{case}"
        );
        let [lower, upper] = ["value_lower", "value_upper"].map(|column| numbers(&links, column));
        let covered =
            mean(&mut (0..fresh.len()).map(|k| (lower[k]..=upper[k]).contains(&fresh[k]).into()));
        // An interval of whole numbers holds more than its share.
        assert!(covered > 0.87 && (covered < 0.93 || likelihood != "normal"), "{case}: {covered}");
        if likelihood == "ordinal" {
            let chances =
                ["0", "1", "2", "3"].map(|rating| stated(&format!("probability:{rating}")));
            assert!((chances.iter().sum::<f64>() - 1.0).abs() < 1e-5);
            assert!((1.0 - chances[0] - stated("probability")).abs() < 1e-5, "{case}");
            assert!((chances[3] - found(|value| (value == 3.0).into())).abs() < 0.03, "{case}");
        }
        let fit = Fit::open(scratch.path("run")).unwrap();
        let drawn = mean(&mut fit.simulate(0).unwrap().edges().map(|edge| edge.1.into()));
        assert!((drawn - found(|value| value)).abs() < 0.25, "{case}: {drawn}");
        assert!(scratch.read("run/report.html").contains("Goodness of fit: values"));
    }
}

#[test]
fn mutual_by_svi_is_that_of_the_exact_posterior_and_reaches_predictions_and_new_nodes() {
    const NODES: usize = 130;
    const MUTUAL: f64 = 2.0;
    let ((scratch, eta), rng) = (offices(NODES, -3.0), &mut StdRng::seed_from_u64(0));
    let mut arcs = Vec::new();
    for (i, j) in pairs(NODES) {
        let odds = eta(i, j).exp();
        let at = rng.random::<f64>() * (1.0 + 2.0 * odds + odds * odds * MUTUAL.exp()) - 1.0;
        let is_both = at > 2.0 * odds;
        arcs.extend((is_both || (0.0..odds).contains(&at)).then_some(((i, j), 1.0)));
        arcs.extend((at >= odds).then_some(((j, i), 1.0)));
    }
    scratch.write("edges.csv", listed(arcs.into_iter())).write("new.csv", "id,office\nnew,o0\n");
    scratch
        .write("new_edges.csv", "source,target\n3,new\n")
        .write("asked.csv", "source,target\nnew,3\n3,new\n");
    let [near, exact] = ["svi", "mcmc"].map(|method| {
        scratch.ok(&format!(
            "fit {FILES}+mutual --directed --method {method} --set model.dim=2 --out {method}"
        ));
        // An arc is likelier than its reverse by the odds of `mutual`, where only the reverse is there.
        let links = rows(
            &scratch
                .ok(&format!(
                    "embed {method} --nodes new.csv --edges new_edges.csv --pairs asked.csv"
                ))
                .out,
        );
        let chances = numbers(&links, "probability");
        assert!(chances[0] > 2.5 * chances[1], "{method}: {links:?}");
        let drawn = Fit::open(scratch.path(method)).unwrap().simulate(0).unwrap();
        let returned = |ties: &calsm::Ties| (ties.edge_count() - ties.graph().edge_count()) as f64;
        let seen = returned(Fit::open(scratch.path(method)).unwrap().ties());
        assert!((returned(&drawn) / seen - 1.0).abs() < 0.2, "{method}");
        rows(&scratch.read(&format!("{method}/terms.csv")))
    });
    assert_eq!(near[1]["term"], "mutual");
    for k in 0..2 {
        let of = |table: &[Row], column: &str| numbers(table, column)[k];
        let sd = of(&exact, "sd");
        assert!(
            (of(&near, "estimate") - of(&exact, "estimate")).abs() < sd,
            "{near:?} against {exact:?}"
        );
        assert!((of(&near, "sd") / sd - 1.0).abs() < 0.2, "{near:?} against {exact:?}");
    }
}

#[test]
fn a_value_that_the_likelihood_cannot_have_is_refused_by_its_line() {
    let scratch = Scratch::new();
    for (last_row, flags, words) in [
        ("c,d,2.5", "poisson", &["line 4", "2.5", "whole number"][..]),
        ("c,d,-1", "negbin", &["line 4", "-1", "--sign-column"]),
        ("c,d,often", "ordinal", &["line 4", "--ratings"]),
        ("c,d,7", "ordinal --ratings 0,1,2", &["line 4", "7", "--ratings"]),
        ("b,a,2", "ordinal", &["line 4", "different value", "--directed"]),
        ("a,b,0", "normal", &["line 4", "different value"]),
        ("c,d,1", "poisson --ratings 0,1", &["--ratings", "ordinal"]),
        ("c,d,1", "poisson --directed --terms mutual", &["mutual", "--likelihood"]),
        ("c,d,1", "binomial", &["model.likelihood", "poisson"]),
    ] {
        scratch.write("edges.csv", format!("source,target,n\na,b,1\nb,c,2\n{last_row}\n"));
        scratch.refuses(
            &format!("fit --edges edges.csv --weight-column n --out run --likelihood {flags}"),
            words,
        );
    }
    scratch.refuses("fit --edges edges.csv --likelihood normal --out run", &["--weight-column"]);
}

/// The ratings and the edges that are read from a file.
fn read(text: &str, settings: &[(&str, &str)]) -> (Vec<String>, Vec<(u32, u32, f32)>) {
    let (scratch, mut config) = (Scratch::new(), calsm::Config::default());
    settings.iter().for_each(|(key, value)| config.set(key, value).unwrap());
    config.data.edges = Some(scratch.write("edges.csv", text).path("edges.csv"));
    let (network, _) = calsm::read(&config.data).unwrap();
    let edges = network.ties().edges().map(|(pair, weight)| (pair.source, pair.target, weight));
    (network.ties().ratings().to_vec(), edges.collect())
}

#[test]
fn zeros_gaps_repeats_and_words_are_read_as_each_likelihood_has_them() {
    let of = |likelihood| [("model.likelihood", likelihood), ("data.weight_column", "v")];
    let list = "source,target,v\na,b,0\nb,c,-1.5\nc,b,-1.5\na,c,NA\n";
    assert_eq!(read(list, &of("normal")).1, [(0, 1, 0.0), (1, 2, -1.5)]);
    let matrix = ",a,b,c\na,0,0,\nb,0,0,-2\nc,,-2,0\n";
    assert_eq!(read(matrix, &of("normal")[..1]).1, [(0, 1, 0.0), (1, 2, -2.0)]);
    let events = "source,target\na,b\nb,c\na,b\n";
    assert_eq!(read(events, &of("poisson")[..1]).1, [(0, 1, 2.0), (1, 2, 1.0)]);

    let partial = read("source,target,v\na,b,2\nb,c,5\n", &of("ordinal"));
    assert_eq!(
        partial,
        (["0", "2", "5"].map(String::from).to_vec(), vec![(0, 1, 1.0), (1, 2, 2.0)])
    );
    let complete = read("source,target,v\na,b,2\nb,c,5\na,c,1\n", &of("ordinal"));
    assert_eq!(complete, (["1", "2", "5"].map(String::from).to_vec(), partial.1.clone()));
    let words = [&of("ordinal")[..], &[("data.ratings", "none,some,a lot")]].concat();
    assert_eq!(read("source,target,v\na,b,Some\nb,c,a lot\na,c,None\n", &words).1, partial.1);
}

#[test]
fn mcmc_that_is_stopped_again_and_again_ends_with_the_same_bytes() {
    /// Asks to stop after so many rounds of sampling.
    struct StopAfter(usize);

    impl calsm::Observer for StopAfter {
        fn sampled(&mut self, _: usize) {
            self.0 = self.0.saturating_sub(1);
        }

        fn interrupted(&self) -> bool {
            self.0 == 0
        }
    }

    let ((scratch, eta), rng) = (offices(20, 0.0), &mut StdRng::seed_from_u64(0));
    scratch.write(
        "edges.csv",
        listed(pairs(20).map(|(i, j)| ((i, j), draw("negbin", eta(i, j), rng)))),
    );
    let mut config = calsm::Config::default();
    for (key, value) in [
        ("method", "mcmc"),
        ("model.likelihood", "negbin"),
        ("data.weight_column", "weight"),
        ("mcmc.max_draws", "200"),
    ] {
        config.set(key, value).unwrap();
    }
    config.data.edges = Some(scratch.path("edges.csv"));
    let (network, _) = calsm::read(&config.data).unwrap();
    let fit = |name: &str, rounds: usize| {
        calsm::Run::new(scratch.path(name), calsm::Existing::Resume)?.fit(
            &network,
            &config,
            &mut StopAfter(rounds),
        )
    };
    fit("whole", usize::MAX).unwrap();
    let stops =
        (0..10).take_while(|_| matches!(fit("pieces", 17), Err(calsm::Error::Interrupted))).count();
    assert!(stops == 3 && scratch.outputs("whole") == scratch.outputs("pieces"), "{stops}");
}

/// The one row of the table that SVI gives for Poisson counts, of which the first may be replaced.
fn by_svi(nodes: usize, intercept: f64, first: Option<f64>) -> Row {
    let ((scratch, eta), rng) = (offices(nodes, intercept), &mut StdRng::seed_from_u64(0));
    let mut counts: Vec<f64> = pairs(nodes).map(|(i, j)| draw("poisson", eta(i, j), rng)).collect();
    counts[0] = first.unwrap_or(counts[0]);
    scratch.write("edges.csv", listed(pairs(nodes).zip(counts)));
    scratch.ok(&format!(
        "fit {FILES} --weight-column weight --likelihood poisson --method svi --out run"
    ));
    rows(&scratch.read("run/terms.csv")).remove(0)
}

#[test]
fn svi_is_right_or_cautious_on_very_large_and_outlying_counts() {
    for (intercept, first) in [(7.0, None), (9.0, None), (0.0, Some(1e4)), (0.0, Some(1e6))] {
        let row = by_svi(40, intercept, first);
        let [estimate, sd] = ["estimate", "sd"].map(|column| row[column].parse::<f64>().unwrap());
        assert!(
            (estimate - EFFECT).abs() < 3.0 * sd || row["caution"].contains("--method mcmc"),
            "{row:?}"
        );
        // Even with a caution, the estimate does not run away.
        assert!((estimate - EFFECT).abs() < (3.0 * sd).max(2.0), "{row:?}");
    }
}

#[test]
fn pairs_that_are_not_taken_as_they_were_given_are_counted_in_warnings() {
    let scratch = Scratch::new();
    scratch
        .write("edges.csv", "source,target,n\na,b,1\nb,c,2\nc,d,NA\n")
        .write("gaps.csv", "source,target\na,b\n");
    let said = scratch.ok(
        "inspect --edges edges.csv --weight-column n --likelihood ordinal --unobserved gaps.csv",
    );
    let said = said.out + &said.err;
    for words in
        ["NA were taken as unobserved: 1", "hidden from the fit: 1", "the lowest rating, 0"]
    {
        assert!(said.contains(words), "{words}: {said}");
    }
}

#[test]
fn svi_is_cautious_where_nodes_have_two_ties_each() {
    let row = by_svi(300, -5.5, None);
    assert!(
        row["caution"].contains("too few ties") && row["caution"].contains("--method mcmc"),
        "{row:?}"
    );
}
