//! The static routes that careful operators would enter.

use std::collections::{BTreeSet, VecDeque};

use super::{Plan, Routes};
use crate::StationId;

/// (At, destination, via), by fewest hops, to every station that sends or is sent anything.
pub fn shortest(plan: &Plan) -> Vec<(StationId, StationId, StationId)> {
    let neighbours = neighbours(plan);
    let ends: BTreeSet<_> =
        plan.letters.iter().flat_map(|letter| [letter.from, letter.to]).collect();
    let mut routes = Vec::new();
    for destination in ends {
        let far = tree(&neighbours, destination).into_iter().filter(|(_, via)| *via != destination);
        routes.extend(far.map(|(at, via)| (at, destination, via)));
    }
    routes.retain(|&(at, ..)| match plan.routes {
        Routes::Static => true,
        Routes::StaticAtLegacyNodes => plan.is_legacy(at),
        Routes::Learned => false,
    });
    routes
}

/// A station that no chain of links joins to the first.
pub fn stranded(plan: &Plan) -> Option<StationId> {
    let joined: BTreeSet<_> =
        tree(&neighbours(plan), StationId(0)).into_iter().map(|(at, _)| at).collect();
    (1..plan.stations.len()).map(StationId).find(|id| !joined.contains(id))
}

fn neighbours(plan: &Plan) -> Vec<Vec<StationId>> {
    let mut neighbours = vec![Vec::new(); plan.stations.len()];
    for [a, b] in plan.links.iter().map(|link| link.ends) {
        neighbours[a.0].push(b);
        neighbours[b.0].push(a);
    }
    neighbours
}

/// Each other station that can reach `root`, and its first step there.
fn tree(neighbours: &[Vec<StationId>], root: StationId) -> Vec<(StationId, StationId)> {
    let mut reached = vec![false; neighbours.len()];
    reached[root.0] = true;
    let (mut frontier, mut steps) = (VecDeque::from([root]), Vec::new());
    while let Some(nearer) = frontier.pop_front() {
        for &further in &neighbours[nearer.0] {
            if !std::mem::replace(&mut reached[further.0], true) {
                steps.push((further, nearer));
                frontier.push_back(further);
            }
        }
    }
    steps
}
