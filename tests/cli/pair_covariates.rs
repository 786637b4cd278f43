//! Covariates of pairs that are easy to misread. Each gives the estimate of the same values in a plain form.

use crate::*;

/// The first row's estimate, and the warnings. `flags` name the files of a case with `./`.
fn estimate(case: &str, flags: &str) -> (f64, String) {
    let scratch = Scratch::new();
    let flags = format!("--edges ./edges.csv {flags}").replace("./", &format!("$CASES/{case}/"));
    let said =
        scratch.ok(&format!("fit {flags} --method svi --set model.covariates=never --out run"));
    assert!(said.out.contains("Read the pair covariate"), "{}", said.out);
    (numbers(&rows(&scratch.read("run/terms.csv")), "estimate")[0], said.err)
}

#[test]
fn each_form_gives_the_estimate_of_the_plain_one() {
    for (case, flags, plain, other) in [
        (
            "edgecov-default-names",
            "--nodes ./nodes.csv --terms edgecov(far)",
            "bare/far.csv",
            "far.csv",
        ),
        (
            "pair-list-mirrored",
            "--directed --terms edgecov(before)",
            "every.csv",
            "listed.csv --set data.unlisted_pairs=zero",
        ),
        ("pair-matrix-blank-cells", "--terms edgecov(far)", "marked/far.csv", "blank/far.csv"),
        ("two-mode-pair-matrix", "--two-mode --terms edgecov(far)", "pairs.csv", "far.csv"),
    ] {
        let [want, got] = [plain, other]
            .map(|file| estimate(case, &format!("{flags} --pair-covariates ./{file}")).0);
        assert!(want.abs() > 1.0 && (got - want).abs() < 1e-3, "{case}: {got} against {want}");
    }
}

#[test]
fn a_triangle_and_sides_that_are_numbered_alike_give_the_planted_effect() {
    for (case, flags, planted) in [
        ("pair-matrix-na-or-inf", "--pair-covariates ./far.csv", -6.0),
        ("two-mode-pair-ids", "--two-mode --pair-covariates ./pairs.csv", -5.0),
    ] {
        let (got, _) = estimate(case, &format!("{flags} --terms edgecov(far)"));
        assert!((got - planted).abs() < 2.0, "{case}: {got}");
    }
}

#[test]
fn values_that_are_copied_to_the_reverse_pairs_are_counted() {
    let scratch = Scratch::new();
    let (nodes, mut edges, mut pairs) =
        (12, "source,target\n".to_owned(), "source,target,gap\n".to_owned());
    for (i, j) in (0..nodes).flat_map(|i| (0..i).map(move |j| (i, j))) {
        pairs += &format!("n{i},n{j},{}\n", i * j % 5);
        edges += &format!("n{j},n{i}\n").repeat(usize::from((i + j) % 3 == 0));
    }
    scratch.write("edges.csv", edges).write("pairs.csv", pairs);
    let said = scratch.ok("inspect --edges edges.csv --directed --pair-covariates pairs.csv");
    assert!((said.out + &said.err).contains("given those values in both: 66"));
}

#[test]
fn a_list_of_ties_is_one_for_each_pair_in_it_and_several_files_may_be_given() {
    let scratch = Scratch::new();
    let kin = rows(&scratch.read(&format!("{CASES}/pair-list-of-ties/kin.csv")));
    let ones: String = kin.iter().map(|row| format!("{},{},1\n", row["from"], row["to"])).collect();
    scratch.write("ones.csv", format!("source,target,related\n{ones}"));
    let files = "--edges $CASES/pair-list-of-ties/edges.csv --pair-covariates $CASES/pair-list-of-ties/kin.csv --pair-covariates ones.csv";
    scratch.refuses(
        &format!("fit {files} --set data.unlisted_pairs=zero --terms edgecov(kin)+edgecov(related) --out both"),
        &["edgecov(related)"],
    );
    let [listed, valued] = ["kin", "related"].map(|name| {
        scratch.ok(&format!("fit {files} --set data.unlisted_pairs=zero --terms edgecov({name}) --method svi --out {name}"));
        numbers(&rows(&scratch.read(&format!("{name}/terms.csv"))), "estimate")
    });
    assert_eq!(listed, valued);
}
