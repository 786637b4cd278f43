//! Messages name settings in a way that every caller can follow.

use calsm_model::setting::ALL;
use std::path::{Path, PathBuf};

fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

/// The source files under a folder that spell a flag out, bar those of tests.
fn files_with_flags(path: &Path) -> Vec<PathBuf> {
    if path.is_dir() {
        let entries = path.read_dir().unwrap();
        return entries.flat_map(|entry| files_with_flags(&entry.unwrap().path())).collect();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let product = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut after_dashes =
        product.split([' ', '"', '(']).filter_map(|word| word.strip_prefix("--"));
    let has_flag =
        after_dashes.any(|word| word.starts_with(|c: char| c.is_alphabetic() || c == '{'));
    Vec::from_iter(
        (has_flag && !path.to_string_lossy().ends_with("tests.rs")).then(|| path.to_owned()),
    )
}

#[test]
fn no_message_that_a_package_can_meet_spells_out_a_flag() {
    for folder in [
        "src/input",
        "src/fit",
        "src/run",
        "src/inference",
        "crates/burn/src",
        "src/regression",
        "src/analysis",
        "crates/svi/src",
        "crates/devices/src",
    ] {
        assert_eq!(files_with_flags(&project().join(folder)), [] as [PathBuf; 0]);
    }
    assert!(!files_with_flags(&project().join("src/simulate")).is_empty());
}

#[test]
fn every_key_that_a_message_names_is_in_the_manual() {
    let manual = std::fs::read_to_string(project().join("docs/configuration.md")).unwrap();
    let words = ALL.iter().flat_map(|setting| setting.argument.split(' '));
    for key in words.filter(|word| word.starts_with("data.")) {
        assert!(manual.contains(&format!("`{key}`")), "{key}");
    }
}

#[test]
fn a_vocabulary_reaches_a_fits_own_threads_and_no_others() {
    use calsm::{Config, Graph, Job, Network, Vocabulary};
    let network = Network::new(Graph::new(2001, vec![(0, 1)]).unwrap());
    let mut config = Config::default();
    config.set("method", "mcmc").unwrap();
    let start = || Job::start(network.clone(), config.clone()).unwrap();
    let [of_package, of_command] = [Vocabulary::Arguments.apply(start), start()]
        .map(|job| job.wait(std::time::Duration::MAX).unwrap().unwrap_err().to_string());
    assert!(of_package.ends_with(r#"method = "svi""#) && of_command.ends_with("--method svi"));
}
