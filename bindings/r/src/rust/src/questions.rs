//! What can be asked of a fit.

use crate::Channel;
use crate::from_r::Fields;
use crate::to_r::Answer;
use calsm::config::LikelihoodChoice;
use calsm::{
    Config, Error, Existing, Fit, Frame, GraphStatistics, InMemoryCovariates, Newcomers, Run,
    Seconds, TermEstimate, Ties, ValueStatistics, Values,
};

type Work = Box<dyn FnOnce(&Channel) -> calsm::Result<Answer> + Send>;
type Question = Box<dyn FnOnce(&Fit, &Channel) -> calsm::Result<Answer> + Send>;

/// All that R keeps of a fit.
pub fn whole(fit: &Fit, seconds: Seconds) -> Answer {
    Answer::of([
        ("nodes", fit.node_frame().into()),
        ("positions", fit.position_frame().into()),
        ("covariates", fit.covariate_frame().into()),
        ("columns", fit.column_frame().into()),
        ("coefficients", fit.coefficient_frame().into()),
        ("summary", Answer::Json(fit.summary_json(seconds))),
        ("sentences", Answer::texts(fit.summary().sentences())),
        ("warnings", Answer::texts(fit.summary().warnings.clone())),
        ("hierarchy", fit.hierarchy_frame().into()),
        ("terms", fit.term_frame().into()),
        ("variances", fit.variance_frame().into()),
        ("memberships", fit.membership_frame().into()),
        ("draws", fit.draw_frame().into()),
        ("term_lines", Answer::texts(fit.summary().term_lines())),
        (
            "term_labels",
            Answer::texts(fit.summary().terms.iter().map(TermEstimate::label).collect()),
        ),
        ("ties", Answer::texts(vec![fit.summary().count_of_ties()])),
        ("ids", Answer::texts(fit.ids().to_vec())),
        ("has_table", Answer::Json(fit.has_table().into())),
        ("model", Answer::Bytes(fit.to_bytes())),
    ])
}

fn statistics(ties: &Ties) -> Answer {
    let (likelihood, mut all) = (ties.likelihood(), Vec::new());
    // Which real values were measured is no part of the model.
    if likelihood != LikelihoodChoice::Normal {
        let found = GraphStatistics::of(ties.graph());
        all.extend([
            ("degrees", found.degrees),
            ("shared_partners", found.shared_partners),
            ("distances", found.distances),
        ]);
    }
    if likelihood != LikelihoodChoice::Lognormal {
        let found = ValueStatistics::of(ties);
        all.extend([("values", found.values), ("strengths", found.strengths)]);
    }
    let column =
        |(name, values): (&str, Vec<f64>)| (name.to_owned(), Answer::Column(Values::Real(values)));
    Answer::List(all.into_iter().map(column).collect())
}

fn of_a_fit(question: &str, details: &Fields) -> savvy::Result<Question> {
    let (count, path) = (details.count("count")?, details.text("path")?.unwrap_or_default());
    let seeds = details.counts("seeds")?;
    Ok(match question {
        "predict" if !path.is_empty() => Box::new(move |fit, _| {
            let mut said = Vec::new();
            let warn = |warning: &str| said.push(warning.to_owned());
            let asked = calsm::read_ties(
                path.as_ref(),
                fit.ids(),
                fit.ties(),
                false,
                &Config::default().data,
                warn,
            )?;
            let links =
                fit.predict_pairs(&asked.into_iter().map(|tie| tie.0).collect::<Vec<_>>())?;
            Ok(Answer::of([
                ("links", Frame::of_links(&links, &[fit.ties()]).into()),
                ("warnings", Answer::texts(said)),
            ]))
        }),
        "predict" => {
            let pairs = details.part("pairs", Fields::frame)?.unwrap_or_default();
            Box::new(move |fit, _| {
                let (links, said) = fit.predict_frame(pairs)?;
                Ok(Answer::of([("links", links.into()), ("warnings", Answer::texts(said))]))
            })
        }
        "missing" => {
            let (nodes, exact): (Vec<usize>, _) = (
                details.counts("nodes")?.into_iter().map(|node| node as usize).collect(),
                details.is("exact")?,
            );
            Box::new(move |fit, channel| {
                let mut all = Vec::new();
                fit.stream_missing_links(&nodes, count.unwrap_or(1), exact, |links| {
                    channel.check().map(|()| all.extend(links))
                })?;
                Ok(Frame::of_links(&all, &[fit.ties()]).into())
            })
        }
        "communities" => {
            let mut config = Config::default();
            config
                .set("communities.basis", &details.text("basis")?.unwrap_or_default())
                .map_err(crate::explained)?;
            Box::new(move |fit, _| {
                Ok(Frame::of_communities(
                    &fit.communities_at(count.unwrap_or(1), config.communities.basis)?,
                )
                .into())
            })
        }
        "embed" if !path.is_empty() => {
            let (mut data, edges) = (Config::default().data, details.text("edge_path")?);
            (data.features, data.side_column) = (Some(path.into()), details.text("side_column")?);
            Box::new(move |fit, _| {
                let mut new = fit.read_new_nodes(&data)?;
                let ids = [fit.ids(), &new.ids].concat();
                let warn = |warning: &str| new.warnings.push(warning.to_owned());
                let edges = edges.map(|path| {
                    calsm::read_ties(path.as_ref(), &ids, fit.ties(), true, &data, warn)
                });
                let edges = edges.transpose()?.unwrap_or_default();
                Ok(Answer::of([
                    (
                        "placed",
                        fit.embed_ties(&new.covariates, new.sides.as_deref(), edges)?
                            .frame()
                            .into(),
                    ),
                    ("ids", Answer::texts(new.ids)),
                    ("warnings", Answer::texts([new.warnings, fit.embedding_warnings()].concat())),
                ]))
            })
        }
        "embed" => {
            let covariates = details.part("covariates", Fields::covariates)?;
            let mut newcomers =
                Newcomers::new(covariates.unwrap_or(InMemoryCovariates::Attributes(Vec::new())));
            newcomers.edges = details.part("edges", Fields::frame)?;
            newcomers.sides = Some(details.names("sides")?).filter(|sides| !sides.is_empty());
            newcomers.side_column = details.text("side_column")?;
            Box::new(move |fit, _| {
                let placed = fit.place(newcomers)?;
                Ok(Answer::of([
                    ("placed", placed.frame.into()),
                    ("ids", Answer::texts(placed.ids)),
                    ("id_column", Answer::texts(placed.id_column.into_iter().collect())),
                    ("warnings", Answer::texts(placed.warnings.clone())),
                ]))
            })
        }
        "map" => Box::new(|fit, _| {
            Ok(Answer::of([
                ("map", fit.map_frame().into()),
                ("edges", Frame::of_edges(fit.ties()).into()),
            ]))
        }),
        "simulate" | "goodness" => {
            let is_counted = question == "goodness";
            Box::new(move |fit, channel| {
                let drawn = |&seed: &u32| {
                    channel.check()?;
                    let drawn = fit.simulate(seed.into())?;
                    Ok((
                        seed.to_string(),
                        if is_counted {
                            statistics(&drawn)
                        } else {
                            Frame::of_edges(&drawn).into()
                        },
                    ))
                };
                let observed =
                    is_counted.then(|| Ok(("observed".to_owned(), statistics(fit.ties()))));
                observed
                    .into_iter()
                    .chain(seeds.iter().map(drawn))
                    .collect::<calsm::Result<_>>()
                    .map(Answer::List)
            })
        }
        "report" => Box::new(move |fit, _| {
            calsm::write_atomically(path.as_ref(), |out| out.write_all(fit.report().as_bytes()))
                .map(|()| Answer::of([]))
        }),
        "save" => {
            let existing =
                if details.is("overwrite")? { Existing::Replace } else { Existing::Refuse };
            let [train, total] = details.reals("seconds")?.try_into().unwrap_or_default();
            Box::new(move |fit, _| {
                Run::new(path, existing)?
                    .save(fit, Seconds { train, total })
                    .map(|()| Answer::of([]))
            })
        }
        _ => {
            return Err(crate::explained(Error::Invalid(format!(
                "there is no question {question}"
            ))));
        }
    })
}

/// Reads what the question needs from R, and returns the work, which needs R no more.
pub fn prepare(question: &str, details: &Fields) -> savvy::Result<Work> {
    if question == "open" {
        let folder = std::path::PathBuf::from(details.text("path")?.unwrap_or_default());
        let summary = std::fs::read(folder.join("summary.json"))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<serde_json::Value>(&bytes).ok());
        let seconds = summary.and_then(|mut summary| {
            serde_json::from_value(summary.get_mut("seconds")?.take()).ok()
        });
        return Ok(Box::new(move |_| Ok(whole(&Fit::open(folder)?, seconds.unwrap_or_default()))));
    }
    if question == "expression" {
        let is_known = calsm::can_work_out(&details.text("text")?.unwrap_or_default());
        return Ok(Box::new(move |_| {
            Ok(Answer::of([("is_known", Answer::Json(is_known.into()))]))
        }));
    }
    if question == "compare" {
        let models = details.parts("fits", |own| {
            Ok((own.text("name")?.unwrap_or_default(), own.bytes("model")?))
        })?;
        return Ok(Box::new(move |mut channel| {
            let fits: Vec<Fit> =
                models.iter().map(|own| Fit::from_bytes(&own.1)).collect::<calsm::Result<_>>()?;
            let named: Vec<(String, &Fit)> =
                models.into_iter().map(|own| own.0).zip(&fits).collect();
            Ok(Frame::of_comparison(&calsm::compare_fits(&named, &mut channel)?).into())
        }));
    }
    let (model, question) = (details.bytes("model")?, of_a_fit(question, details)?);
    Ok(Box::new(move |channel| question(&Fit::from_bytes(&model)?, channel)))
}
