//! One conversation with another node over a reliable byte stream, in either role and dialect.
//!
//! Bytes come in through [`Session::received`], and are taken out with [`Session::pull`] only as
//! the link has room. A message's header is written at that moment, so its TTL is fresh and a
//! short message can still pass a long one.

mod calls;
mod clocks;
mod compact;
mod dialogue;
mod ending;
mod inbound;
mod interface;
mod interruption;
mod memory;
mod monitor;
mod outbound;
mod output;
mod person;
pub(crate) mod reader;
mod script;
mod secrets;
#[cfg(test)]
mod tests;
mod timers;
mod window;

use alloc::boxed::Box;
use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

pub(crate) use self::calls::Sessions;
use self::clocks::Clocks;
use self::compact::Compact;
use self::inbound::Inbound;
pub(crate) use self::inbound::Ticket;
pub(crate) use self::interface::{CallPurpose, SessionEvent, Setup};
use self::interruption::Interruption;
pub(crate) use self::memory::{Dialect, PeerMemories, PeerMemory};
use self::output::Output;
use self::reader::Reader;
use self::script::Script;
use self::secrets::Secrets;
use self::window::Window;
use super::LocalNode;
use super::failure::{Cause, Failure};
use crate::api::{Config, Refusal};
use crate::model::{Callsign, Instant, MessageId, Verdict};
use crate::wire::compact::Batch;
use crate::wire::session::{PeerLine, RouteLine, Rules};

/// An offer costs a turn of the link, about as much as this many bytes at 1200 baud.
const INLINE_BYTES: u32 = 256;
/// Legacy nodes never send more, so a limit this high need not be stated.
const PROTOCOL_MAX_BYTES: u32 = 16 * 1024 * 1024;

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
    longest_list: usize,
    max_message_bytes: u32,
    secrets: Secrets,
    reader: Reader,
    interruption: Interruption,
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

impl Listing {
    fn len(&self) -> usize {
        match self {
            Self::Routes(routes) => routes.len(),
            Self::Peers(peers) => peers.len(),
        }
    }
}

/// What has happened so far, and what is still to do.
#[derive(Default)]
struct Progress {
    purpose: CallPurpose,
    ask_routes: bool,
    /// The peer has asked `routes` in mid-session, which it may do once.
    gossiped: bool,
    /// The peer may have missed our `exchange`: a connect script swallows what precedes the prompt.
    repeat_exchange: bool,
    /// The peer has said something that only a DAPPS node would.
    heard_dapps: bool,
    /// The last line that was not DAPPS, to show the operator.
    stray_text: Option<String>,
    /// What was not DAPPS was no banner either.
    heard_binary: bool,
    /// How often a person has been told what to type.
    hints: u8,
    /// A callee has answered a command, so its `exchange` would have come by now.
    answered: bool,
    collected: bool,
    /// A message has crossed, in either direction.
    moved_mail: bool,
    /// The TX gate was closed at some point, so whatever went wrong may be our doing.
    was_muted: bool,
    lost_step: bool,
    refused_mail: bool,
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
            same_software: true,
            compact: !core::mem::take(&mut setup.memory.avoid_compact) && compact,
        };
        let script = setup.neighbour.map(|neighbour| neighbour.way_in().1).unwrap_or_default();
        let mut session = Self {
            peer: setup.peer,
            dialled: setup.dialled,
            phase: Phase::AwaitingPrompt,
            memory: setup.memory,
            ours,
            theirs: None,
            tags: VecDeque::new(),
            progress: Progress {
                purpose: setup.purpose,
                ask_routes: setup.ask_routes,
                ..Progress::default()
            },
            listing: None,
            monitored: false,
            compress: setup.neighbour.and_then(|it| it.compression).unwrap_or(config.compression),
            baud: setup.baud,
            longest_list: setup.longest_list,
            max_message_bytes: config.max_message_bytes,
            reader: Reader::new(config.max_header_bytes as usize),
            secrets: Secrets::of(script),
            interruption: Interruption::default(),
            inbound: Inbound::default(),
            window: Window::default(),
            compact: None,
            output: Output::default(),
            clocks: Clocks::new(now),
            events: VecDeque::new(),
        };
        if !session.dialled {
            session.greet(now, session.memory.dialect == Some(Dialect::Exchange));
        } else if !script.is_empty() {
            session.begin_step(now, script.iter().cloned().collect(), Vec::new());
        }
        session
    }

    /// The station at the other end, as far as we know.
    pub fn peer(&self) -> &Callsign {
        &self.peer
    }

    /// Whether the peer is a node of ours; `None` until that can be told.
    pub fn peer_runs_our_software(&self) -> Option<bool> {
        let classic = matches!(self.phase, Phase::Leading | Phase::HandingOver(_)).then_some(false);
        self.theirs.as_ref().map(|rules| rules.same_software).or(classic)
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
        if self.progress.purpose == CallPurpose::Mail {
            self.progress.purpose = CallPurpose::Poll;
        }
    }

    /// What the next session with this peer should know.
    pub fn memory(&self) -> PeerMemory {
        PeerMemory { lost_step_last_time: self.progress.lost_step, ..self.memory.clone() }
    }

    pub fn received(&mut self, now: Instant, mut bytes: Bytes, local: &dyn LocalNode) {
        self.clocks.heard = now;
        if self.reader.in_payload() || self.reader.in_batch() {
            (self.clocks.mail_moved, self.clocks.worked) = (now, now);
        }
        if !self.reader.is_mid_piece() && self.inbound.is_idle() && self.output.is_empty() {
            self.clocks.addressed = now;
        }
        self.watch_for_interruption(&bytes);
        let arrived = bytes.clone();
        if bytes.first().is_some_and(|&mark| Batch::begins_with(mark)) {
            self.restart_lost_session(now);
        }
        self.follow_script(now, &mut bytes);
        self.monitor_lines(false, arrived.get(..arrived.len() - bytes.len()).unwrap_or_default());
        while !matches!(self.phase, Phase::Closing(_) | Phase::Ended)
            && let Some(piece) = self.reader.next(&mut bytes)
        {
            self.on_piece(now, piece, local);
            if self.interruption.is_suspected() {
                // The piece ended among the suspected words and was not good mail.
                self.believe_interruption(now);
                break;
            }
            if self.output.is_overfull() {
                self.abort(Failure::new(Cause::NotReading));
            }
        }
        self.open_exchange(now);
        self.volunteer_routes(now, local);
    }

    /// Answers a [`SessionEvent::Mail`]: `Ok` once the message is durable.
    pub fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>) {
        self.compact.iter_mut().for_each(|compact| compact.settle(ticket, &result));
        let terse = self.phase != Phase::Established;
        self.output.fill(ticket, |id| inbound::answer_line(id, result.as_ref().err(), terse));
    }

    pub fn poll_event(&mut self) -> Option<SessionEvent> {
        let event = self.events.pop_front()?;
        self.memory.is_full &= !matches!(event, SessionEvent::Verdict(_, Verdict::Acknowledged));
        Some(event)
    }

    fn enter(&mut self, now: Instant, phase: Phase) {
        self.phase = phase;
        self.clocks.entered = now;
    }
}
