//! Which of the network's nodes the rows, the columns and the ends of a pair covariate are.

use super::cells::Cell;
use crate::error::{Error, Result};
use crate::input::ids::{Ids, canonical};
use crate::input::notes::Notes;
use crate::input::parts::{EdgeList, Grid, Naming, SIDE_PREFIXES, are_spoilt};
use crate::input::source::shown;
use crate::network::Sides;
use std::path::Path;

/// The nodes that a warning shows of an order.
const SHOWN: usize = 3;

/// The order of the nodes that an input without names is taken to follow.
pub struct Order {
    pub nodes: Vec<u32>,
    /// The input that lists them so. Without one, the edges only mention them in that order.
    pub listed_in: Option<String>,
}

/// The network's nodes.
pub struct Nodes<'a> {
    pub ids: Ids,
    pub sides: Option<&'a Sides>,
    order: Order,
}

/// The node of each row and of each column of a matrix, if the network has it.
pub struct Joined {
    pub places: [Vec<Option<u32>>; 2],
    /// Whether its rows are one side, and its columns the other.
    pub is_across: bool,
    pub how: String,
}

fn without_prefix(id: &str) -> &str {
    SIDE_PREFIXES.iter().find_map(|prefix| id.strip_prefix(prefix)).unwrap_or(id)
}

/// Whether these only count from 0 or 1, as the names that R and pandas make up do: 1, 2, 3, or V1, V2, V3.
fn only_count<S: AsRef<str>>(names: &[S]) -> bool {
    let number = |name: &S| name.as_ref().trim_start_matches(['V', 'X']).parse::<usize>().ok();
    (0..2).any(|first| names.iter().map(number).eq((first..first + names.len()).map(Some)))
}

fn found(places: &[Option<u32>]) -> usize {
    places.iter().flatten().count()
}

impl<'a> Nodes<'a> {
    pub fn new(ids: &[String], sides: Option<&'a Sides>, order: Order) -> Self {
        Self { ids: Ids::distinct(ids.to_vec()).unwrap_or_default(), sides, order }
    }

    /// Each id, with and without the prefix of its side.
    pub fn spellings(&self) -> Ids {
        let mut all = Ids::default();
        for id in &self.ids.names {
            all.add(id);
            all.add(without_prefix(id));
        }
        all
    }

    /// The rows and the columns that a matrix of just these nodes may have.
    pub fn shapes(&self) -> Vec<[usize; 2]> {
        let sizes = self.sides.map(|sides| [0, 1].map(|side| sides.members(side).len()));
        [[self.ids.names.len(); 2]]
            .into_iter()
            .chain(sizes.into_iter().flat_map(|[a, b]| [[a, b], [b, a]]))
            .collect()
    }

    /// The node of each name at one end. Where both sides are numbered alike, the end tells them apart.
    fn find(&self, names: &[String], end: usize) -> Vec<Option<u32>> {
        let bare = self.ids.find_alike(names);
        if self.sides.is_none() {
            return bare;
        }
        let prefixed = |name: &String| {
            self.ids.find(&format!("{}{}", SIDE_PREFIXES[end], canonical(without_prefix(name))))
        };
        let unprefixed = |name: &String| self.ids.find(without_prefix(name));
        bare.into_iter()
            .zip(names)
            .map(|(place, name)| place.or_else(|| prefixed(name)).or_else(|| unprefixed(name)))
            .collect()
    }

    /// Those of both ends, whichever way round finds more of them.
    fn find_both(&self, names: [&[String]; 2]) -> [Vec<Option<u32>>; 2] {
        let taken = |first: usize| [self.find(names[0], first), self.find(names[1], 1 - first)];
        let count = |places: &[Vec<Option<u32>>; 2]| found(&places[0]) + found(&places[1]);
        let usual = taken(0);
        let turned = self.sides.map(|_| taken(1)).filter(|turned| count(turned) > count(&usual));
        turned.unwrap_or(usual)
    }

    fn names_of(&self, nodes: &[u32]) -> Vec<&str> {
        nodes.iter().map(|&node| without_prefix(&self.ids.names[node as usize])).collect()
    }

    /// The nodes of one side, or all, in their order. Numbers that edges only mention are in the order of those numbers.
    fn in_order(&self, side: Option<usize>) -> Vec<u32> {
        let is_on_side =
            |node: &u32| side.is_none() || self.sides.map(|sides| sides.of(*node as usize)) == side;
        let listed: Vec<u32> = self.order.nodes.iter().copied().filter(is_on_side).collect();
        let mut numbered = listed.clone();
        numbered.sort_by_key(|&node| {
            without_prefix(&self.ids.names[node as usize]).parse::<usize>().ok()
        });
        if self.order.listed_in.is_none() && only_count(&self.names_of(&numbered)) {
            numbered
        } else {
            listed
        }
    }

    /// Says how unnamed rows were joined to these nodes, with a warning unless row k is node k.
    fn by_order(&self, nodes: &[u32], path: &Path, notes: &mut Notes) -> String {
        let names = self.names_of(nodes);
        if only_count(&names) {
            return "by the nodes' numbers".into();
        }
        let order = match &self.order.listed_in {
            Some(input) => format!("the order of the nodes in {input}"),
            None => "the order in which the edges first name the nodes".into(),
        };
        let first: Vec<String> = names.iter().take(SHOWN).map(|name| shown(name)).collect();
        notes.warn(path, format!("it has no names of nodes, so it was taken in {order}, which begins {}; give it names to be sure", first.join(", ")));
        format!("by {order}")
    }

    fn check_strangers(
        names: &[String],
        places: &[Option<u32>],
        path: &Path,
        notes: &mut Notes,
    ) -> Result<()> {
        let Some(first) = places.iter().position(Option::is_none) else { return Ok(()) };
        let example = shown(&names[first]);
        if found(places) == 0 {
            return Err(Error::in_file(
                path,
                format!("none of its nodes, such as {example}, is in the network; check the ids"),
            ));
        }
        notes.warn(
            path,
            format!(
                "nodes that are not in the network were not used: {}, first {example}",
                places.len() - found(places)
            ),
        );
        Ok(())
    }

    /// The nodes of a matrix's rows and columns by their order alone, if it has a shape for that.
    fn by_shape(&self, shape: [usize; 2]) -> Option<[Vec<u32>; 2]> {
        let sides = [[None, None], [Some(0), Some(1)], [Some(1), Some(0)]];
        let at = self.shapes().iter().position(|&known| known == shape)?;
        Some(sides[at].map(|side| self.in_order(side)))
    }

    pub fn join_matrix(&self, grid: &Grid, notes: &mut Notes) -> Result<Joined> {
        let ([height, width], path) = (grid.shape, &grid.path);
        let names = grid.names.each_ref().map(|names| names.as_deref().unwrap_or_default());
        let mut places = self.find_both(names);
        let ordered = self.by_shape(grid.shape);
        // Names that only count are no names, unless they are the nodes' own.
        let is_named = |axis: usize| {
            let is_whole = found(&places[axis]) == names[axis].len();
            !names[axis].is_empty() && (is_whole || ordered.is_none() || !only_count(names[axis]))
        };
        let is_one_mode =
            height == width && (self.sides.is_none() || height == self.ids.names.len());
        let mut named = [is_named(0), is_named(1)];
        if is_one_mode && named.contains(&true) {
            // One set of names serves both, as where R has made the columns' names fit for variables.
            let best =
                usize::from(!named[0] || (named[1] && found(&places[1]) > found(&places[0])));
            if !named[1 - best]
                || found(&places[1 - best]) < found(&places[best])
                    && are_spoilt(names[best], names[1 - best])
            {
                places[1 - best] = places[best].clone();
                named = [true; 2];
            }
        }
        let mut how = "by the names of its rows and columns".to_owned();
        for axis in 0..2 {
            let is_repeat = axis == 1 && is_one_mode;
            match &ordered {
                _ if named[axis] && is_repeat && found(&places[1]) == found(&places[0]) => {}
                _ if named[axis] => Self::check_strangers(
                    if names[axis].is_empty() { names[1] } else { names[axis] },
                    &places[axis],
                    path,
                    notes,
                )?,
                Some(ordered) => {
                    places[axis] = ordered[axis].iter().copied().map(Some).collect();
                    if !is_repeat {
                        how = self.by_order(&ordered[axis], path, notes);
                    }
                }
                None => {
                    let shapes: Vec<String> =
                        self.shapes().iter().take(2).map(|[a, b]| format!("{a} x {b}")).collect();
                    return Err(Error::in_file(
                        path,
                        format!(
                            "this matrix is {height} x {width}, and one of the network's nodes is {}; give one row and one column for each, or give them names",
                            shapes.join(" or ")
                        ),
                    ));
                }
            }
        }
        if let Some([rows, _]) = &ordered
            && named[0]
            && only_count(names[0])
            && !rows.iter().copied().map(Some).eq(places[0].iter().copied())
        {
            notes.warn(path, "its names only count, and were taken for the nodes' ids, which are in another order; if its rows follow the order of the nodes, remove its names");
        }
        let is_across = self.sides.is_some() && found(&places[0]) < self.ids.names.len();
        let covered = if is_across {
            found(&places[0]) + found(&places[1])
        } else {
            found(&places[0]).min(found(&places[1]))
        };
        if covered < self.ids.names.len() {
            let is_lacking = |node: &u32| {
                if is_across {
                    places.iter().all(|own| !own.contains(&Some(*node)))
                } else {
                    places.iter().any(|own| !own.contains(&Some(*node)))
                }
            };
            let example = self
                .order
                .nodes
                .iter()
                .copied()
                .find(is_lacking)
                .map_or("", |node| &self.ids.names[node as usize]);
            return Err(Error::in_file(
                path,
                format!(
                    "this matrix lacks some of the network's nodes, such as {}; add them, with NA where a value is not known",
                    shown(example)
                ),
            ));
        }
        Ok(Joined { places, is_across, how })
    }

    /// The list's ties between two nodes of the network, and how they were joined.
    pub fn join_list(&self, list: &EdgeList, notes: &mut Notes) -> Result<(Vec<Cell>, String)> {
        let (count, mut how) = (self.ids.names.len(), "by the ids of its ends".to_owned());
        let mut used = [vec![false; list.ids.len()], vec![false; list.ids.len()]];
        for tie in &list.ties {
            (used[0][tie.ends.0 as usize], used[1][tie.ends.1 as usize]) = (true, true);
        }
        let at_end = |end: usize| -> Vec<String> {
            let name =
                |(id, &is_used): (&String, &bool)| if is_used { id.clone() } else { String::new() };
            list.ids.iter().zip(&used[end]).map(name).collect()
        };
        let mut places = self.find_both([&at_end(0), &at_end(1)]);
        let by_name = self.ids.find_alike(&list.ids);
        let has_no_names = list.naming == Naming::Numbered
            || (list.naming == Naming::Listed
                && list.ids.len() == count
                && only_count(&list.ids)
                && found(&by_name) < count);
        if has_no_names {
            if list.ids.len() != count {
                return Err(list.error(None, format!("this graph has {} nodes without names, and the network has {count}; give it the same nodes, or names", list.ids.len())));
            }
            let ordered = self.in_order(None);
            how = self.by_order(&ordered, &list.path, notes);
            places = [0, 1].map(|_| ordered.iter().copied().map(Some).collect());
        } else {
            let either = |at: usize| places[0][at].or(places[1][at]).or(by_name[at]);
            Self::check_strangers(
                &list.ids,
                &(0..list.ids.len()).map(either).collect::<Vec<_>>(),
                &list.path,
                notes,
            )?;
        }
        let cells = list.ties.iter().enumerate().filter_map(|(row, tie)| {
            let ends = places[0][tie.ends.0 as usize].zip(places[1][tie.ends.1 as usize])?;
            (ends.0 != ends.1).then_some(Cell { ends, value: tie.value, row })
        });
        Ok((cells.collect(), how))
    }
}
