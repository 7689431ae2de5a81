//! The words in which every page describes a neighbour.

use dapps_core::NeighbourStatus;

use super::parts::Tone;

pub(super) fn health(neighbour: &NeighbourStatus) -> (Tone, &'static str) {
    let failed_last = neighbour.last_failure_at > neighbour.last_success_at;
    match neighbour {
        NeighbourStatus { connected: true, .. } => (Tone::Good, "In session"),
        NeighbourStatus { working: false, .. } => (Tone::Bad, "Failing"),
        _ if failed_last => (Tone::Warn, "Retrying"),
        NeighbourStatus { last_success_at: Some(_), .. } => (Tone::Good, "Working"),
        NeighbourStatus { configured: false, .. } => (Tone::Idle, "Heard"),
        _ => (Tone::Idle, "Not tried"),
    }
}

/// Cheapest first.
pub(super) fn paths(neighbour: &NeighbourStatus) -> &[String] {
    match neighbour.paths.as_slice() {
        [] => std::slice::from_ref(&neighbour.link),
        paths => paths,
    }
}

/// On UDP there are no sessions, and what matters is whether it acknowledges.
pub(super) fn dialect(neighbour: &NeighbourStatus) -> Option<&'static str> {
    let on_udp = neighbour.same_software.filter(|_| neighbour.link.starts_with("udp"));
    neighbour.dialect.or(on_udp.map(|acknowledges| if acknowledges { "acks" } else { "no acks" }))
}
