//! The hierarchy of communities, as lists that open.

use super::covariate_name;
use crate::analysis::covariates::markers_of;
use crate::analysis::metrics::column_moments;
use crate::fit::Fit;
use std::collections::BTreeMap;

/// The parts that are listed under one community, and the communities in the whole tree. A page stays light.
const MOST_PARTS: usize = 120;
const MOST_LISTED: usize = 1200;
/// The tree starts open down to the fit's own communities, if there are no more than this.
const MOST_OPENED: usize = 24;
const MARKERS: usize = 5;

struct Tree<'a> {
    fit: &'a Fit,
    moments: Vec<(f64, f64)>,
    /// The size under which a community is not listed.
    least_size: usize,
}

impl Tree<'_> {
    /// These nodes' communities at one level, the largest first.
    fn parts(&self, nodes: &[usize], level: usize) -> BTreeMap<u32, Vec<usize>> {
        let mut parts = BTreeMap::<u32, Vec<usize>>::new();
        for &node in nodes {
            parts.entry(self.fit.hierarchy.levels[level][node]).or_default().push(node);
        }
        parts
    }

    fn list(&self, parts: &BTreeMap<u32, Vec<usize>>, level: usize) -> String {
        let listed =
            parts.iter().take(MOST_PARTS).filter(|(_, nodes)| nodes.len() >= self.least_size);
        let mut items: Vec<String> =
            listed.map(|(&community, nodes)| self.item(community, nodes, level)).collect();
        let left_out = parts.len() - items.len();
        if left_out > 0 {
            items.push(format!(
                r#"<li class="note">and {left_out} smaller ones, which hierarchy.csv has</li>"#
            ));
        }
        format!("<ul>{}</ul>", items.concat())
    }

    fn heading(&self, community: u32, nodes: &[usize], level: usize) -> String {
        let marker = |marker: &crate::Marker| {
            let direction = if marker.difference < 0.0 { " (low)" } else { "" };
            covariate_name(self.fit, marker.column) + direction
        };
        let markers: Vec<String> =
            markers_of(nodes, &self.fit.z, &self.moments, MARKERS).iter().map(marker).collect();
        let name = match level == self.fit.hierarchy.favoured {
            true => format!("<strong>Community {}</strong>", community + 1),
            false => format!("Level {}, group {}", level + 1, community + 1),
        };
        format!(
            r#"<span class="swatch" data-community="{community}"></span> <button class="group" data-level="{level}" data-group="{community}">{name}</button> {} nodes <span class="note">{}</span>"#,
            nodes.len(),
            markers.join(", ")
        )
    }

    fn item(&self, community: u32, nodes: &[usize], level: usize) -> String {
        let hierarchy = &self.fit.hierarchy;
        let heading = self.heading(community, nodes, level);
        // A finer level that leaves the community whole is passed over, but never the fit's own.
        let finer =
            (level + 1..hierarchy.levels.len()).map(|finer| (finer, self.parts(nodes, finer)));
        let mut splits =
            finer.filter(|(finer, parts)| parts.len() > 1 || *finer == hierarchy.favoured);
        let Some((finer, parts)) = splits.next() else {
            return format!(r#"<li class="leaf">{heading}</li>"#);
        };
        let is_open =
            level < hierarchy.favoured && self.fit.summary.communities.count <= MOST_OPENED;
        let open = if is_open { " open" } else { "" };
        format!(
            "<li><details{open}><summary>{heading}</summary>{}</details></li>",
            self.list(&parts, finer)
        )
    }
}

/// The least size that leaves no more than [`MOST_LISTED`] communities, over all the levels.
fn least_size(fit: &Fit) -> usize {
    let mut sizes = fit.hierarchy.sizes().concat();
    sizes.sort_unstable_by(|a, b| b.cmp(a));
    sizes.get(MOST_LISTED).map_or(0, |size| size + 1)
}

pub fn communities(fit: &Fit) -> String {
    let tree = Tree { fit, moments: column_moments(&fit.z), least_size: least_size(fit) };
    let nodes: Vec<usize> = (0..fit.ids.len()).collect();
    let opening = if fit.hierarchy.levels.len() > 1 { " Open one to see its parts." } else { "" };
    let marking = if fit.z.cols() > 0 {
        " After each come the covariates that set it furthest apart from the rest."
    } else {
        ""
    };
    format!(
        r#"<p>Click a community to find it on the map.{opening}{marking}</p><div class="tree">{}</div>"#,
        tree.list(&tree.parts(&nodes, 0), 0)
    )
}
