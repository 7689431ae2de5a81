//! One conversation with another node over a reliable byte stream, in either role and dialect.
//!
//! Bytes come in through [`Session::received`], and are taken out with [`Session::pull`] only as
//! the link has room. A message's header is written at that moment, so its TTL is fresh and a
//! short message can still pass a long one.

mod compact;
mod dialogue;
mod inbound;
mod memory;
mod monitor;
mod output;
pub(crate) mod reader;
mod script;
mod timers;
mod window;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use bytes::{Bytes, BytesMut};

use self::compact::Compact;
use self::inbound::Inbound;
pub(crate) use self::inbound::Ticket;
pub(crate) use self::memory::{Dialect, PeerMemories, PeerMemory};
use self::output::Output;
use self::reader::Reader;
use self::script::Script;
use self::timers::Clocks;
use self::window::{Style, Window};
use crate::api::{Config, Neighbour, Refusal};
use crate::model::{Callsign, Envelope, Instant, MailKey, Message, MessageId, Outgoing, Verdict};
use crate::wire::compact::Batch;
use crate::wire::session::{PeerLine, RouteLine, Rules};

/// An offer costs a turn of the link, about as much as this many bytes at 1200 baud.
const INLINE_BYTES: u32 = 256;
/// Existing nodes never send more, so a limit this high need not be stated.
const PROTOCOL_MAX_BYTES: u32 = 16 * 1024 * 1024;

/// What a session needs to know at once from the rest of the station.
pub(crate) trait Desk {
    /// Whether to take a message. `Ok(false)` says that we have it already.
    fn wants(
        &self,
        from: &Callsign,
        id: Option<MessageId>,
        len: u32,
        envelope: &Envelope,
    ) -> Result<bool, Refusal>;
    fn peers(&self) -> Vec<PeerLine>;
    fn routes(&self, asker: &Callsign) -> Vec<RouteLine>;
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum SessionEvent {
    /// Store this, then [`settle`](Session::settle) the ticket.
    Mail(Ticket, Message),
    /// The first bytes of a lent message have gone to the link.
    Transmitted(MailKey),
    Verdict(MailKey, Verdict),
    /// The peer's answer to `routes`.
    Routes(Vec<RouteLine>),
    /// The peer's answer to `peers`.
    Peers(Vec<PeerLine>),
    /// The peer's answer to [`Session::ping`].
    Pong,
    /// Something from the peer was wrong, in this way.
    Complaint(String),
    /// A payload did not match its id.
    Damaged(String),
    /// For the monitor.
    Said {
        sent: bool,
        text: String,
    },
    /// The last event. Hang up, letting what was written go first if `drain` is set.
    Ended {
        drain: bool,
        failure: Option<Failure>,
    },
}

/// The neighbour is to be left alone for a while.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    pub cause: String,
    pub least_wait: Duration,
}

impl Failure {
    fn new(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), least_wait: Duration::ZERO }
    }
}

/// Why we called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Errand {
    #[default]
    Mail,
    /// To collect what it holds for us, without lingering.
    Poll,
    /// To ask `peers`, and nothing else.
    Probe,
}

pub(crate) struct Setup<'a> {
    /// The station that we dialled, or the callsign that called us.
    pub peer: Callsign,
    /// Its own settings, if it is a neighbour.
    pub neighbour: Option<&'a Neighbour>,
    pub dialled: bool,
    pub errand: Errand,
    pub memory: PeerMemory,
    pub ask_routes: bool,
    /// Random, to name this session.
    pub tag: u64,
}

#[derive(Debug, PartialEq, Eq)]
enum Phase {
    /// We called, and are typing our way through other nodes.
    Scripting(Script),
    /// We called, and wait for the prompt.
    AwaitingPrompt,
    /// We called and have the prompt, so the next move is ours. With a classic callee, the whole
    /// session is a series of such moves.
    Leading,
    /// We asked `routes` or `peers`, and wait for its `end`.
    Asking,
    /// We have sent our `exchange` and not had the peer's, and answer what it asks.
    Serving,
    /// We sent `rev`, and take mail until the next prompt.
    Collecting,
    /// The peer sent `rev`, perhaps limited to these ids.
    HandingOver(Vec<MessageId>),
    Established,
    /// We sent `quit`, and wait for `bye`.
    Quitting,
    /// Our last words are on their way out.
    Closing(Option<Failure>),
    Ended,
}

pub(crate) struct Session {
    peer: Callsign,
    dialled: bool,
    phase: Phase,
    memory: PeerMemory,
    ours: Rules,
    theirs: Option<Rules>,
    /// The peer's latest tags.
    tags: VecDeque<String>,
    progress: Progress,
    /// The answer to our `routes` or `peers`, so far.
    listing: Option<Listing>,
    compress: bool,
    monitored: bool,
    baud: u32,
    max_message_bytes: u32,
    reader: Reader,
    inbound: Inbound,
    window: Window,
    /// Once both ends have offered the compact encoding, it carries all new mail.
    compact: Option<Box<Compact>>,
    output: Output,
    clocks: Clocks,
    events: VecDeque<SessionEvent>,
}

enum Listing {
    Routes(Vec<RouteLine>),
    Peers(Vec<PeerLine>),
}

/// What has happened so far, and what is still to do.
#[derive(Default)]
struct Progress {
    errand: Errand,
    ask_routes: bool,
    /// The peer has asked `routes` in mid-session, which it may do once.
    gossiped: bool,
    /// Our `exchange` went ahead of the prompt, where a connect script would have swallowed it.
    repeat_exchange: bool,
    /// The peer has said something that only a DAPPS node would.
    heard_dapps: bool,
    /// The last line that was not DAPPS, to show the operator.
    stray_text: Option<String>,
    /// A callee has answered a command, so its `exchange` would have come by now.
    answered: bool,
    collected: bool,
    /// A message has crossed, in either direction.
    moved_mail: bool,
    /// The TX gate was closed at some point, so whatever went wrong may be our doing.
    was_muted: bool,
    lost_step: bool,
}

impl Session {
    pub fn new(now: Instant, config: &Config, mut setup: Setup) -> Self {
        let compact = setup.neighbour.and_then(|it| it.compact).unwrap_or(config.compact);
        let tail = setup.neighbour.and_then(|it| it.session_tail).unwrap_or(config.session_tail);
        let ours = Rules {
            tag: format!("{:06x}", setup.tag & 0xff_ffff),
            hold: u32::try_from(tail.as_secs()).unwrap_or(u32::MAX),
            inline: INLINE_BYTES,
            max: Some(config.max_message_bytes).filter(|&max| max < PROTOCOL_MAX_BYTES),
            node: Some(config.callsign.clone()),
            kin: true,
            compact: !core::mem::take(&mut setup.memory.avoid_compact) && compact,
        };
        let mut session = Self {
            peer: setup.peer,
            dialled: setup.dialled,
            phase: Phase::AwaitingPrompt,
            memory: setup.memory,
            ours,
            theirs: None,
            tags: VecDeque::new(),
            progress: Progress {
                errand: setup.errand,
                ask_routes: setup.ask_routes,
                ..Progress::default()
            },
            listing: None,
            monitored: false,
            compress: setup.neighbour.and_then(|it| it.compression).unwrap_or(config.compression),
            baud: config.baud,
            max_message_bytes: config.max_message_bytes,
            reader: Reader::new(config.max_header_bytes as usize),
            inbound: Inbound::default(),
            window: Window::default(),
            compact: None,
            output: Output::default(),
            clocks: Clocks::new(now),
            events: VecDeque::new(),
        };
        let script = setup.neighbour.map(|neighbour| neighbour.way_in().1).unwrap_or_default();
        if !session.dialled {
            session.greet(now, session.memory.dialect == Some(Dialect::Exchange));
        } else if !script.is_empty() {
            session.begin_step(now, script.iter().cloned().collect());
        }
        session
    }

    /// The station at the other end, as far as we know.
    pub fn peer(&self) -> &Callsign {
        &self.peer
    }

    /// Whether the peer is a node of ours; `None` until that can be told.
    pub fn peer_is_kin(&self) -> Option<bool> {
        let classic = matches!(self.phase, Phase::Leading | Phase::HandingOver(_)).then_some(false);
        self.theirs.as_ref().map(|rules| rules.kin).or(classic)
    }

    /// Whether mail is free to flow both ways.
    pub fn is_established(&self) -> bool {
        self.phase == Phase::Established
    }

    /// Whether the other end has shown itself to be a DAPPS node.
    pub fn heard_dapps(&self) -> bool {
        self.progress.heard_dapps
    }

    /// Asks for a sign of life, and says whether the session is in a state to.
    pub fn ping(&mut self) -> bool {
        let able = self.is_established();
        if able {
            self.output.line(format_args!("ping {}", self.ours.tag));
        }
        able
    }

    /// Other mail needs this link, so the session should not linger once it is idle.
    pub fn give_way(&mut self) {
        if self.progress.errand == Errand::Mail {
            self.progress.errand = Errand::Poll;
        }
    }

    /// What the next session with this peer should know.
    pub fn memory(&self) -> PeerMemory {
        PeerMemory { lost_step_last_time: self.progress.lost_step, ..self.memory.clone() }
    }

    pub fn received(&mut self, now: Instant, mut bytes: Bytes, desk: &impl Desk) {
        self.clocks.heard = now;
        if self.reader.in_payload() || self.reader.in_batch() {
            self.clocks.mail_moved = now;
        }
        let arrived = bytes.clone();
        if bytes.first().is_some_and(|&mark| Batch::begins_with(mark)) {
            self.restart_lost_session(now);
        }
        self.follow_script(now, &mut bytes);
        self.monitor_lines(false, arrived.get(..arrived.len() - bytes.len()).unwrap_or_default());
        while !matches!(self.phase, Phase::Closing(_) | Phase::Ended)
            && let Some(piece) = self.reader.next(&mut bytes)
        {
            self.on_piece(now, piece, desk);
            if self.output.is_overfull() {
                self.abort(Failure::new("it keeps asking without reading our answers"));
            }
        }
        self.open_exchange(now);
        self.volunteer_routes(now, desk);
    }

    /// Answers a [`SessionEvent::Mail`]: `Ok` once the message is durable.
    pub fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        self.compact.iter_mut().for_each(|compact| compact.settle(ticket, &result));
        let terse = self.phase != Phase::Established;
        self.output.fill(ticket, |id| inbound::answer_line(id, result.as_ref().err(), terse));
    }

    /// Whether it would take one more message of `len` bytes, beyond the `promised` messages and
    /// bytes that are already being fetched for it.
    pub fn has_room(&self, len: u32, (promised, promised_bytes): (usize, u64)) -> bool {
        match self.phase {
            Phase::Established if self.clocks.retiring => false,
            Phase::Established => match &self.compact {
                Some(compact) => compact.has_room(len, (promised, promised_bytes)),
                None => self.window.has_room(len, promised, promised_bytes),
            },
            Phase::Leading | Phase::HandingOver(_) => {
                self.progress.errand != Errand::Probe
                    && self.theirs.is_none()
                    && self.window.is_empty()
                    && promised == 0
                    && !self.window.has_given_up()
            }
            _ => false,
        }
    }

    pub fn send(&mut self, now: Instant, mail: Outgoing) {
        let verdict = match &self.phase {
            Phase::HandingOver(only) if !only.is_empty() && !only.contains(&mail.message.id) => {
                Verdict::Deferred(format!("{} asked for other messages", self.peer))
            }
            Phase::Established | Phase::Leading | Phase::HandingOver(_) => {
                if !self.has_mail_out() {
                    self.clocks.mail_moved = now;
                }
                return match &mut self.compact {
                    Some(compact) => compact.send(now, mail),
                    None => self.window.push(mail),
                };
            }
            _ => Verdict::Returned,
        };
        self.events.push_back(SessionEvent::Verdict(mail.key, verdict));
    }

    /// Whatever is waiting to share a transmission goes now.
    pub fn hurry(&mut self) {
        self.compact.iter_mut().for_each(|compact| compact.hurry());
    }

    fn has_mail_out(&self) -> bool {
        !self.window.is_empty() || self.compact.as_deref().is_some_and(Compact::has_mail_out)
    }

    fn has_given_up(&self) -> bool {
        self.window.has_given_up() || self.compact.as_deref().is_some_and(Compact::has_given_up)
    }

    /// Up to `room` bytes for the link. Call it only after handing over all the mail that there
    /// is room for: an empty window is taken to mean that none is waiting.
    pub fn pull(&mut self, now: Instant, room: usize) -> Bytes {
        self.next_move(now);
        let mut bytes = BytesMut::new();
        while bytes.len() < room
            && (self.output.is_mid_item() || self.begin_item(now, !bytes.is_empty()))
        {
            if self.output.take(room - bytes.len(), &mut bytes) {
                self.clocks.mail_moved = now;
            }
            self.clocks.spoke = now;
        }
        if let Phase::Closing(failure) = &self.phase
            && self.output.is_empty()
        {
            self.end(true, failure.clone());
        }
        bytes.freeze()
    }

    fn begin_item(&mut self, now: Instant, speaking: bool) -> bool {
        self.start_item(now, speaking).then(|| self.monitor_item()).is_some()
    }

    /// Answers go first, and together: a turn of a half-duplex link costs more than the wait.
    fn start_item(&mut self, now: Instant, speaking: bool) -> bool {
        let compact = self.compact.as_deref();
        if self.output.awaits_store() || compact.is_some_and(Compact::awaits_store) {
            return false;
        }
        let has_something = !self.output.is_empty()
            || self.window.has_unsent()
            || compact.is_some_and(Compact::wants_turn);
        let listening = self.phase == Phase::Established && self.reader.is_mid_piece();
        if self.clocks.keeps_quiet(now, has_something && listening) {
            return false;
        }
        if self.start_last_batch(now) || self.output.start_lines() {
            return true;
        }
        let Some(style) = self.style() else { return false };
        let item = self.window.next_item(now, style, &mut self.events);
        item.map(|(line, payload)| self.output.start_mail(line, payload)).is_some()
            || self.start_batch(now, speaking)
    }

    fn style(&self) -> Option<Style> {
        let (inline, max) = match (&self.phase, &self.theirs) {
            (Phase::Established, Some(theirs)) => (Some(theirs.inline), theirs.max),
            (Phase::Leading | Phase::HandingOver(_), _) => (None, None),
            _ => return None,
        };
        // A classic collector ignores `fmt`.
        let compress = self.compress && !matches!(self.phase, Phase::HandingOver(_));
        Some(Style { inline, max, compress })
    }

    /// The link has gone, for this reason.
    pub fn link_down(&mut self, cause: &str) {
        let failure = match &self.phase {
            Phase::Ended => return,
            Phase::Closing(failure) => failure.clone(),
            Phase::Quitting => None,
            Phase::Scripting(script) => Some(script.failure(cause)),
            _ if !self.dialled => None,
            Phase::Established | Phase::Collecting if !self.has_mail_out() => self.fruitless(cause),
            // A classic caller whose call crossed ours leaves without `quit`.
            Phase::Serving if self.progress.moved_mail => None,
            _ if self.progress.heard_dapps && self.has_mail_out() => Some(Failure::new(cause)),
            // The far end may have dropped us because it is calling us: leave it time to.
            _ => Some(Failure {
                cause: self.with_stray_text(cause),
                least_wait: Duration::from_secs(50),
            }),
        };
        self.end(false, failure);
    }

    /// Ends the session without a word and without blame.
    pub fn abandon(&mut self) {
        self.end(false, None);
    }

    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        self.events.pop_front()
    }

    /// A call that the peer cut short before any mail crossed must not be repeated at once.
    fn fruitless(&self, cause: &str) -> Option<Failure> {
        (self.dialled && self.progress.errand == Errand::Mail && !self.progress.moved_mail)
            .then(|| Failure::new(cause))
    }

    fn with_stray_text(&self, cause: &str) -> String {
        match &self.progress.stray_text {
            Some(text) => format!(
                "{cause}; it said {text:?}, so the call may have reached something other than DAPPS"
            ),
            None => cause.into(),
        }
    }

    fn enter(&mut self, now: Instant, phase: Phase) {
        self.phase = phase;
        self.clocks.entered = now;
    }

    fn quit(&mut self, now: Instant) {
        self.output.line("quit");
        self.enter(now, Phase::Quitting);
    }

    /// Says `last_word` after the answers that are owed, then ends.
    fn close(&mut self, now: Instant, last_word: &str, failure: Option<Failure>) {
        self.output.line(last_word);
        self.enter(now, Phase::Closing(failure));
    }

    fn abort(&mut self, failure: Failure) {
        self.end(false, Some(failure));
    }

    fn end(&mut self, drain: bool, failure: Option<Failure>) {
        if self.phase != Phase::Ended {
            self.phase = Phase::Ended;
            self.output = Output::default();
            self.window.return_all(&mut self.events);
            self.close_compact();
            let failure = failure.filter(|_| !self.progress.was_muted);
            self.events.push_back(SessionEvent::Ended { drain, failure });
        }
    }
}
