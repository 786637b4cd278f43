//! Cytoscape's SIF: a node, a kind of tie, and the nodes that it is so tied to; or a node alone.

use crate::error::Result;
use crate::input::ids::Ids;
use crate::input::parts::{EdgeList, Tie};
use crate::input::source::Text;

pub fn parse(text: &Text) -> Result<EdgeList> {
    text.check_line_lengths()?;
    // Names may hold spaces only in a file that has tabs.
    let separator = if text.body.contains('\t') { '\t' } else { ' ' };
    let (mut edges, mut ids, mut kinds) =
        (EdgeList::new(&text.path), Ids::default(), Ids::default());
    for (line, content) in text.content_lines().filter(|(_, content)| !content.starts_with("# ")) {
        let words: Vec<&str> =
            content.split(separator).map(str::trim).filter(|word| !word.is_empty()).collect();
        match &words[..] {
            [] => {}
            [node] => _ = ids.add(node),
            [_, _] => {
                return Err(text.error(
                    line,
                    "a SIF line needs a node, a kind of tie and another node; complete it",
                ));
            }
            [source, kind, targets @ ..] => {
                let layer = kinds.add(kind);
                let tie = |target: &&str| Tie {
                    layer,
                    ..Tie::new((ids.add(source), ids.add(target)), 1.0, line)
                };
                edges.ties.extend(targets.iter().map(tie));
            }
        }
    }
    Ok(EdgeList { ids: ids.names, layers: kinds.names, ..edges })
}
