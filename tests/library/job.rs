//! A fit on a thread of its own.

use calsm::{Config, Design, Error, Fit, Job, Simulation};
use std::time::Duration;

#[test]
fn a_job_gives_the_same_fit_on_any_number_of_threads_and_can_be_cancelled() {
    let (network, _) = Simulation::new(Design::Papers).run().unwrap();
    let (mut config, patience) = (Config::default(), Duration::from_secs(600));
    let direct = calsm::fit(&network, &config, &mut ()).unwrap();
    config.set("threads", "3").unwrap();
    let (threaded, _) =
        Job::start(network.clone(), config.clone()).unwrap().wait(patience).unwrap().unwrap();
    assert!(threaded == direct && Fit::from_bytes(&direct.to_bytes()).unwrap() == direct);

    config.set("train.patience", "1000000000").unwrap();
    config.set("train.max_epochs", "1000000000").unwrap();
    let endless = Job::start(network, config).unwrap();
    endless.cancel();
    assert!(matches!(endless.wait(patience), Some(Err(Error::Interrupted))));
}
