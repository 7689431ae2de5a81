//! No acknowledgement comes before the write that it promises. One on air is known by its effect,
//! the sender letting go, so this holds in every dialect and encoding.

use dapps_core::Notice;

use super::{Ledger, Verdict, ensure};
use crate::StationId;
use crate::apps::AppNews;
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::{Bearer, Plan};
use crate::world::{Observation, Seen};

pub fn observe(ledger: &Ledger, Observation { station, seen, .. }: &Observation) -> Verdict {
    match seen {
        &Seen::App(AppNews::Accepted(letter)) => {
            let stored =
                ledger.letters[letter].pieces.iter().all(|piece| piece.stays.contains_key(station));
            ensure!(stored, "#{letter}. was acknowledged to its app before it was on disk");
        }
        &Seen::App(AppNews::AckConfirmed(letter)) if ledger.ack_binds(letter) => {
            let is_here = |letter: usize| {
                ledger.letters[letter].pieces.iter().any(|piece| piece.is_at(*station))
            };
            ensure!(
                !is_here(letter),
                "the ack of #{letter}. was confirmed while it was still on disk"
            );
        }
        Seen::Notice(Notice::Forwarded { id, to, .. }) => {
            let id = id.to_string();
            let held =
                ledger.pieces_with_id(&id).filter(|&stamp| ledger.piece(stamp).is_at(*station));
            return handed_over(ledger, held.collect(), *station, to.as_str());
        }
        Seen::Legacy(News::Passed { mail, to, .. }) => {
            return handed_over(
                ledger,
                ledger.plan.piece_in(mail).into_iter().collect(),
                *station,
                to,
            );
        }
        _ => {}
    }
    Ok(())
}

/// There is more than one candidate only if ids collide.
fn handed_over(ledger: &Ledger, candidates: Vec<Stamp>, from: StationId, to: &str) -> Verdict {
    let taker = ledger.plan.station_called(to).ok_or_else(|| format!("there is no {to}"))?;
    let Some(stamp) =
        candidates.first().filter(|_| !never_acknowledges(ledger.plan, [from, taker]))
    else {
        return Ok(());
    };
    let stored = candidates.iter().any(|&stamp| ledger.piece(stamp).stays.contains_key(&taker));
    ensure!(stored, "{to} acknowledged {stamp} before it was on disk");
    Ok(())
}

fn never_acknowledges(plan: &Plan, [a, b]: [StationId; 2]) -> bool {
    (plan.is_legacy(a) || plan.is_legacy(b))
        && plan.links.iter().any(|link| {
            matches!(link.bearer, Bearer::Udp | Bearer::UdpNoAck)
                && [[a, b], [b, a]].contains(&link.ends)
        })
}
