//! Coordinate ascent as a method, for the paper's model of a small or dense network.

mod pairs;
mod scales;
mod sweeps;

use super::svi::Corrections;
use super::{Abilities, Conclusion, Context, Course, Method, Request, Task, Trained};
use crate::config::{self, Config};
use crate::error::{Error, Result};
use crate::model::{Model, Posterior};
use crate::network::Ties;
use crate::regression::table::Table;
use crate::setting::BY_SVI;
use sweeps::Sweeps;

const MOST_NODES: usize = 10_000;
/// The most nodes times dimensions, whose square is a sweep's cost.
const MOST_COORDINATES: usize = 100_000;
/// The most dimensions that `auto` tries, for the same reason.
const MOST_DIMENSIONS: usize = 6;

pub struct Cavi;

impl Method for Cavi {
    fn abilities(&self) -> Abilities {
        Abilities {
            setting: config::Method::Cavi,
            name: "CAVI",
            runs_on_gpus: false,
            most_dimensions: MOST_DIMENSIONS,
            is_exact: false,
            has_exact_updates: true,
        }
    }

    fn supports(&self, request: &Request) -> Result<()> {
        request.require_the_papers_model()?;
        let (nodes, dim) = (
            request.ties.node_count(),
            request.config.model.dim.value().unwrap_or(MOST_DIMENSIONS),
        );
        if nodes <= MOST_NODES && nodes * dim <= MOST_COORDINATES {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "CAVI visits every pair, and takes at most {MOST_NODES} nodes and {MOST_COORDINATES} nodes times dimensions; this is {nodes} nodes in {dim}; use {BY_SVI}"
        )))
    }

    fn most_epochs(&self, config: &Config) -> usize {
        config.cavi.max_sweeps
    }

    fn approximate(&self, task: Task, context: &mut Context) -> Result<Trained> {
        let journal = &mut context.journal;
        let (posterior, history, stop) =
            Sweeps::new(task.model, context.config).run(&mut |sweep| {
                journal.observer.epoch(sweep);
                journal.check()
            })?;
        let course = Course {
            epochs: history.len(),
            best_epoch: history.len(),
            skipped_steps: 0,
            has_lost: false,
            history,
            stop,
        };
        Ok(Trained { posterior, parameters: None, course })
    }

    fn corrections(&self, _: &Config) -> Corrections {
        Corrections::default()
    }

    fn conclude(
        &self,
        _: Model,
        _: &Ties,
        posterior: Posterior,
        _: &mut Context,
    ) -> Result<Conclusion> {
        Ok(Conclusion {
            posterior,
            corrections: Corrections::default(),
            table: Table::default(),
            sampling: None,
        })
    }
}
