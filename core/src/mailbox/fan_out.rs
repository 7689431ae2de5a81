//! Recognises one message published to several stations, so that all of them see the same id.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec;
use alloc::vec::Vec;
use core::time::Duration;

use sha1::{Digest, Sha1};

use crate::api::ConnectionId;
use crate::model::{AppName, Callsign, Instant, MessageId};

/// On later copies: the id of the first.
pub(super) const FIRST_COPY_HEADER: &str = "fan";
const WINDOW: Duration = Duration::from_secs(2);
const MAX_GROUPS: usize = 256;
const MAX_RECIPIENTS: usize = 1024;

/// A payload's digest, and a number that rises with each group.
type Name = (u128, u64);

struct Group {
    connection: ConnectionId,
    app: AppName,
    id: MessageId,
    recipients: Vec<Callsign>,
}

#[derive(Default)]
pub(super) struct FanOut {
    groups: BTreeMap<Name, Group>,
    /// Oldest first.
    beginnings: VecDeque<(Instant, Name)>,
    last_number: u64,
}

impl FanOut {
    /// The id to show for a publish whose own id is `id`.
    pub fn shown_id(
        &mut self,
        now: Instant,
        connection: ConnectionId,
        (app, payload): (&AppName, &[u8]),
        recipient: &Callsign,
        id: MessageId,
    ) -> MessageId {
        while self.beginnings.front().is_some_and(|(began, _)| now.since(*began) > WINDOW) {
            self.forget_oldest();
        }
        let [digest @ .., _, _, _, _]: [u8; 20] = Sha1::digest(payload).into();
        let digest = u128::from_be_bytes(digest);
        let is_open = |group: &Group| {
            group.connection == connection
                && group.app == *app
                && group.recipients.len() < MAX_RECIPIENTS
                && !group.recipients.contains(recipient)
        };
        let mut same_payload = self.groups.range_mut((digest, 0)..=(digest, u64::MAX));
        if let Some((_, group)) = same_payload.find(|(_, group)| is_open(group)) {
            group.recipients.push(recipient.clone());
            return group.id;
        }
        if self.groups.len() == MAX_GROUPS {
            self.forget_oldest();
        }
        self.last_number += 1;
        let name = (digest, self.last_number);
        self.beginnings.push_back((now, name));
        let recipients = vec![recipient.clone()];
        self.groups.insert(name, Group { connection, app: app.clone(), id, recipients });
        id
    }

    fn forget_oldest(&mut self) {
        if let Some((_, name)) = self.beginnings.pop_front() {
            self.groups.remove(&name);
        }
    }
}
