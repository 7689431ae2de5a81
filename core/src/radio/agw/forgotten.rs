//! Dire Wolf forgets its links when our socket closes, and ignores their frames from then on. A
//! peer that missed the hang-up polls for minutes, and its mail waits on the dead link. The
//! monitor shows those polls, so we give the answer that AX.25 asks for: DM, "not connected".

use alloc::vec::Vec;
use core::time::Duration;

use crate::model::Instant;
use crate::radio::link::Ends;
use crate::radio::links::MAX_LINKS;

/// Another program may have a link under our callsign. Dire Wolf answers for it within this time,
/// for each hop.
const MODEM_ANSWERS_WITHIN: Duration = Duration::from_millis(1500);
/// To one station. With [`MAX_LINKS`], this bounds what others can make us send.
const MOST_ANSWERS: u8 = 3;

struct Forgotten {
    ends: Ends,
    unanswered_since: Option<Instant>,
    answers: u8,
}

/// For one socket.
#[derive(Default)]
pub(super) struct ForgottenLinks {
    known: Vec<Forgotten>,
    /// The link whose poll is to be answered now.
    pub due: Option<Ends>,
}

impl ForgottenLinks {
    /// Notes a command that came for a link which we do not have.
    pub fn heard(&mut self, now: Instant, ends: Ends, is_poll: bool) {
        if self.find(&ends).is_none() && self.known.len() < MAX_LINKS {
            self.known.push(Forgotten { ends: ends.clone(), unanswered_since: None, answers: 0 });
        }
        let Some(link) = self.find(&ends) else { return };
        let since = *link.unanswered_since.get_or_insert(now);
        let is_ignored = now >= since + MODEM_ANSWERS_WITHIN * ends.hops();
        if is_poll && is_ignored && link.answers < MOST_ANSWERS {
            (link.unanswered_since, link.answers) = (None, link.answers + 1);
            self.due = Some(ends);
        }
    }

    /// The modem has sent a frame between these stations.
    pub fn sent(&mut self, ends: &Ends) {
        self.find(ends).into_iter().for_each(|link| link.unanswered_since = None);
    }

    fn find(&mut self, Ends { port, us, peer, .. }: &Ends) -> Option<&mut Forgotten> {
        self.known
            .iter_mut()
            .find(|it| (&it.ends.port, &it.ends.us, &it.ends.peer) == (port, us, peer))
    }
}
