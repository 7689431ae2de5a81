//! Recognises one message published to several stations, so that all of them see the same id.

use alloc::collections::VecDeque;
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

struct Group {
    began: Instant,
    connection: ConnectionId,
    app: AppName,
    digest: [u8; 20],
    id: MessageId,
    recipients: Vec<Callsign>,
}

#[derive(Default)]
pub(super) struct FanOut(VecDeque<Group>);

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
        while self.0.pop_front_if(|group| now.since(group.began) > WINDOW).is_some() {}
        let digest: [u8; 20] = Sha1::digest(payload).into();
        let same = |group: &Group| {
            group.digest == digest && group.connection == connection && group.app == *app
        };
        let open = |group: &Group| {
            group.recipients.len() < MAX_RECIPIENTS && !group.recipients.contains(recipient)
        };
        if let Some(group) = self.0.iter_mut().find(|group| same(group) && open(group)) {
            group.recipients.push(recipient.clone());
            return group.id;
        }
        if self.0.len() == MAX_GROUPS {
            self.0.pop_front();
        }
        self.0.push_back(Group {
            began: now,
            connection,
            app: app.clone(),
            digest,
            id,
            recipients: vec![recipient.clone()],
        });
        id
    }
}
