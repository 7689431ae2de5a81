//! The store's tables stay within their limits, and no node spins on its disk.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use dapps_core::Config;

use super::ledger::pieces_in;
use super::{Ledger, Verdict, ensure};
use crate::letter::Stamp;
use crate::plan::Plan;
use crate::world::{Change, Observation, Seen};
use crate::{Network, seconds};

/// Each stored message may leave a row in the duplicate memory, the drops, the outcomes, the acks
/// and the streams, beside its own two; and a receipt may be taken for it.
const ROWS_PER_MESSAGE: usize = 9;
/// For the clock, the switch and the counters, and for what is learnt about each callsign. A
/// station that has changed its own is known by both.
const ROWS_PER_CALLSIGN: usize = 4;

const MOST_READS_IN_A_SECOND: u32 = 100;

#[derive(Clone, Default)]
struct Account {
    stored_bytes: u64,
    messages_stored: usize,
    /// How often each piece has been read, since that time.
    reads: (Duration, BTreeMap<Stamp, u32>),
}

pub struct Limits {
    accounts: Vec<Account>,
}

impl Limits {
    pub fn new(plan: &Plan) -> Self {
        Self { accounts: vec![Account::default(); plan.stations.len()] }
    }

    pub fn observe(
        &mut self,
        ledger: &Ledger,
        net: &Network,
        Observation { at, station, seen }: &Observation,
    ) -> Verdict {
        let account = &mut self.accounts[station.0];
        match seen {
            Seen::Loaded(bodies) => {
                if *at > account.reads.0 + seconds(1) {
                    account.reads = (*at, BTreeMap::new());
                }
                for stamp in pieces_in(ledger.plan, bodies) {
                    let reads = account.reads.1.entry(stamp).or_default();
                    *reads += 1;
                    ensure!(
                        *reads <= MOST_READS_IN_A_SECOND,
                        "{} keeps reading {stamp}",
                        net.callsign(*station)
                    );
                }
            }
            Seen::Committed(change) | Seen::Restored(change) => {
                let bytes = |bodies: &[Bytes]| -> u64 {
                    pieces_in(ledger.plan, bodies)
                        .filter_map(|it| ledger.plan.letters[it.letter].piece(it.piece))
                        .map(|it| it.len() as u64)
                        .sum()
                };
                account.stored_bytes =
                    account.stored_bytes + bytes(&change.stored) - bytes(&change.removed);
                account.messages_stored += change.stored.len();
                return account.check_store(ledger.plan, &net[*station].config, change);
            }
            _ => {}
        }
        Ok(())
    }
}

impl Account {
    fn check_store(&self, plan: &Plan, config: &Config, change: &Change) -> Verdict {
        let &Change { audit_rows, other_rows: rows, .. } = change;
        let (callsign, stored) = (&config.callsign, self.stored_bytes);
        ensure!(
            stored <= config.max_stored_bytes,
            "{callsign} holds {stored} bytes, over max_stored_bytes"
        );

        ensure!(
            audit_rows <= config.transmission_audit_rows as usize,
            "{callsign} has {audit_rows} audit rows"
        );

        // A split message that is too large leaves a row, though none of it is stored.
        let limit = config.max_message_bytes as usize;
        let refused = plan.letters.iter().filter(|it| it.pieces() > 1 && it.payload.len() > limit);
        let callsigns = plan.stations.iter().flat_map(|it| it.callsigns()).count();
        let most = self.messages_stored * ROWS_PER_MESSAGE
            + callsigns * ROWS_PER_CALLSIGN
            + refused.count();
        ensure!(
            rows <= most,
            "{callsign} has {rows} rows after storing {} messages",
            self.messages_stored
        );
        Ok(())
    }
}
