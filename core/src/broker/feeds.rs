//! One session's cursors into the inboxes that it follows.

use alloc::collections::VecDeque;

use super::limits::MAX_FEEDS;
use super::output::Ticket;
use super::rules::InboxTopic;
use super::window::MailRef;
use crate::model::AppName;

#[derive(Default)]
pub(super) struct Feeds {
    /// In the order of their turns, so that a busy inbox cannot starve a quiet one.
    feeds: VecDeque<Feed>,
}

pub(super) struct Feed {
    pub kind: InboxTopic,
    pub app: AppName,
    /// The position of the last message sent.
    pub cursor: u64,
    /// There may be mail past the cursor that no fetch has asked for.
    pub due: bool,
    /// Some mail behind the cursor is neither taken nor in flight.
    left_some: bool,
    /// The fetch whose answer is wanted, and the room in the window that is kept for it.
    fetch: Option<(Ticket, usize)>,
}

impl Feed {
    fn rewind(&mut self, cursor: u64) {
        self.cursor = self.cursor.min(cursor);
        self.due = true;
        self.fetch = None;
    }
}

impl Feeds {
    /// The feed, which starts after `cursor` if it is new.
    fn open(&mut self, kind: InboxTopic, app: &AppName, cursor: u64) -> Option<&mut Feed> {
        if let Some(index) = self.index_of(kind, app) {
            return self.feeds.get_mut(index);
        }
        let app = app.clone();
        if self.feeds.is_empty() {
            self.feeds.reserve_exact(1);
        }
        self.feeds.push_back(Feed { kind, app, cursor, due: true, left_some: false, fetch: None });
        self.feeds.back_mut()
    }

    fn index_of(&self, kind: InboxTopic, app: &AppName) -> Option<usize> {
        self.feeds.iter().position(|feed| feed.kind == kind && feed.app == *app)
    }

    /// Starts again from the oldest pending message. What `take` has in flight is not repeated,
    /// since its client has no ids by which to tell.
    pub fn replay(&mut self, kind: InboxTopic, app: &AppName) {
        if let Some(feed) = self.open(kind, app, 0)
            && (kind == InboxTopic::In || feed.left_some)
        {
            feed.left_some = false;
            feed.rewind(0);
        }
    }

    /// Notes new mail; `false` if the session is already behind on as many inboxes as it may be.
    pub fn announce(&mut self, kind: InboxTopic, app: &AppName, position: u64) -> bool {
        if self.feeds.len() >= MAX_FEEDS && self.index_of(kind, app).is_none() {
            let is_spare =
                |feed: &Feed| feed.kind == InboxTopic::In && !feed.due && feed.fetch.is_none();
            let Some(spare) = self.feeds.iter().position(is_spare) else { return false };
            self.feeds.remove(spare);
        }
        if let Some(feed) = self.open(kind, app, position.saturating_sub(1)) {
            feed.due |= position > feed.cursor;
        }
        true
    }

    /// The connection has ended with `unanswered` in flight.
    pub fn interrupt(&mut self, unanswered: &[MailRef]) {
        for feed in &mut self.feeds {
            if feed.kind == InboxTopic::Take {
                feed.left_some = false;
                feed.rewind(0);
            } else if feed.fetch.is_some() {
                feed.rewind(feed.cursor);
            }
        }
        for mail in unanswered {
            let before = mail.position.saturating_sub(1);
            if let Some(feed) = self.open(mail.kind, &mail.app, before) {
                feed.rewind(before);
            }
        }
    }

    fn source_of(&mut self, mail: &MailRef) -> Option<&mut Feed> {
        self.index_of(mail.kind, &mail.app).and_then(|index| self.feeds.get_mut(index))
    }

    /// Moves past `mail`, after which there may be more.
    pub fn advance(&mut self, mail: &MailRef) {
        if let Some(feed) = self.source_of(mail) {
            feed.cursor = mail.position;
            feed.due = true;
        }
    }

    /// No PUBACK will clear `mail`, so the next replay must offer it again.
    pub fn leave(&mut self, mail: &MailRef) {
        if let Some(feed) = self.source_of(mail) {
            feed.left_some = true;
        }
    }

    pub fn retain(&mut self, is_wanted: impl FnMut(&Feed) -> bool) {
        self.feeds.retain(is_wanted);
    }

    /// Places in the window that are kept for the mail being fetched.
    pub fn reserved(&self) -> usize {
        self.feeds.iter().find_map(|feed| feed.fetch).map_or(0, |(_, places)| places)
    }

    /// A session has one fetch out at a time.
    pub fn want_fetch(&self) -> bool {
        self.reserved() == 0 && self.feeds.iter().any(|feed| feed.due)
    }

    pub fn begin_fetch(&mut self, ticket: Ticket, places: usize) -> Option<&Feed> {
        let mut feed = self.feeds.remove(self.feeds.iter().position(|feed| feed.due)?)?;
        feed.due = false;
        feed.fetch = Some((ticket, places));
        self.feeds.push_back(feed);
        self.feeds.back()
    }

    /// The feed that asked, unless it has been rewound or dropped since.
    pub fn end_fetch(&mut self, ticket: Ticket) -> Option<&mut Feed> {
        let asked = |feed: &&mut Feed| feed.fetch.is_some_and(|(asked, _)| asked == ticket);
        let feed = self.feeds.iter_mut().find(asked)?;
        feed.fetch = None;
        Some(feed)
    }
}
