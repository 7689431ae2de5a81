//! No acknowledgement comes before the write that it promises. One on air is known by its effect,
//! the sender letting go, so this holds in every dialect and encoding.

use dapps_core::{Node, Notice};

use super::{Ledger, Verdict, ensure};
use crate::apps::AppNews;
use crate::legacy::News;
use crate::letter::Stamp;
use crate::plan::{Bearer, Door, Fault, Plan, Trouble};
use crate::world::{Observation, Seen};
use crate::{Network, StationId};

/// The most that a node counts for a piece, beyond its bytes.
const OVERHEAD_OF_A_PIECE: u64 = 512;

pub fn observe(
    ledger: &Ledger,
    net: &Network,
    Observation { station, seen, .. }: &Observation,
) -> Verdict {
    match seen {
        &Seen::App(AppNews::Accepted(letter)) => {
            let stored =
                ledger.letters[letter].pieces.iter().all(|piece| piece.stays.contains_key(station));
            ensure!(
                stored || was_discarded_openly(ledger.plan, net, letter),
                "#{letter}. was acknowledged to its app before it was on disk"
            );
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

/// MQTT 3.1.1 has no refusal, so a message that can never fit is acknowledged, with a record.
fn was_discarded_openly(plan: &Plan, net: &Network, number: usize) -> bool {
    let letter = &plan.letters[number];
    let (sender, len) = (plan.station(letter.from), letter.payload.len() as u64);
    let overfills_store = |fault: &Fault| {
        let cost = len + OVERHEAD_OF_A_PIECE * letter.pieces() as u64;
        fault.station == letter.from
            && matches!(fault.trouble, Trouble::SmallStore { bytes } if cost > bytes)
    };
    let has_record = |node: &Node| node.discarded_publishes().any(|record| record.bytes == len);
    sender.doors[letter.app] == Door::Mqtt3
        && (len > sender.config.max_message_bytes.into() || plan.faults.iter().any(overfills_store))
        && net[letter.from].node.as_ref().is_none_or(has_record)
}

/// There is more than one candidate only if ids collide.
fn handed_over(ledger: &Ledger, candidates: Vec<Stamp>, from: StationId, to: &str) -> Verdict {
    let taker = ledger.plan.station_called(to).ok_or_else(|| format!("there is no {to}"))?;
    let Some(stamp) =
        candidates.first().filter(|_| !never_acknowledges(ledger.plan, [from, taker]))
    else {
        return Ok(());
    };
    // Once a station has given a letter up, its record stands for the pieces that come later.
    let is_accounted_for = |&stamp: &Stamp| {
        ledger.piece(stamp).stays.contains_key(&taker)
            || ledger.letters[stamp.letter].given_up_by.contains(&taker)
    };
    ensure!(
        candidates.iter().any(is_accounted_for),
        "{to} acknowledged {stamp} before it was on disk"
    );
    Ok(())
}

fn never_acknowledges(plan: &Plan, [a, b]: [StationId; 2]) -> bool {
    (plan.is_legacy(a) || plan.is_legacy(b))
        && plan.links.iter().any(|link| {
            matches!(link.bearer, Bearer::Udp | Bearer::UdpNoAck)
                && [[a, b], [b, a]].contains(&link.ends)
        })
}
