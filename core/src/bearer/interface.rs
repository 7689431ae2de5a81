//! What every bearer is given, and what it gives back.

use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, SocketAddr};

use bytes::Bytes;

use super::Failure;
use super::calling::{Calling, EndedCall};
use crate::api::{Command, Config, Neighbour, Notice, RadioPort, Refusal, Target};
use crate::gate::Account;
use crate::model::{Callsign, Envelope, Instant, MailKey, Message, MessageId, Outgoing, Verdict};
use crate::radio::{LinkId, RadioNews, Radios};
use crate::wire::datagram::RouteFields;
use crate::wire::session::{PeerLine, RouteLine};

/// Carries a message to a neighbour, and gives a verdict on it. A path is one entry for a
/// neighbour: its link, and whatever else it takes to reach it that way.
pub(crate) trait Bearer: Send + Sync {
    /// What mail costs on `path`, in milliseconds of the channel for a full frame; `None` if this
    /// bearer cannot use it.
    fn cost(&self, config: &Config, path: &Neighbour) -> Option<u32>;
    /// Every path that there now is, its own and others'.
    fn set_paths(&mut self, config: &Config, paths: &[Neighbour]);
    fn set_gate(&mut self, now: Instant, open: bool);
    fn set_monitored(&mut self, monitored: bool);

    /// Every bearer is shown every input, and takes those that are its own.
    fn handle(&mut self, cx: &mut Context, input: &Input);
    /// Answers an [`Output::Received`]: `Ok` once the message is durable.
    fn settle(&mut self, ticket: Ticket, result: Result<(), Refusal>);

    /// Once this has said no, [`Output::Ready`] says when to ask again.
    fn has_room(&self, peer: &Callsign, offer: Offer) -> bool;
    /// Exactly one [`Output::Verdict`] follows.
    fn send(&mut self, now: Instant, peer: &Callsign, parcel: Parcel);
    /// Whatever of this message has not left need not go. Its verdict is still owed.
    fn withdraw(&mut self, now: Instant, peer: &Callsign, key: MailKey);
    /// Whether mail is waiting for `peer`.
    fn set_waiting(&mut self, _now: Instant, _peer: &Callsign, _waiting: bool) {}
    /// Why mail for `peer` is not moving, if the bearer knows.
    fn delay(&self, _peer: &Callsign) -> Delay {
        Delay::default()
    }
    /// Cuts that delay short.
    fn hurry(&mut self, _now: Instant, _peer: &Callsign) {}
    /// What the operator should change in the settings of its neighbours.
    fn warnings(&self, _config: &Config) -> Vec<String> {
        Vec::new()
    }
    /// The bearer and the channel by which mail for `peer` is going, as the audit names them.
    fn audit_names(&self, peer: &Callsign) -> (&'static str, String);

    fn tick(&mut self, now: Instant);
    fn poll_timeout(&self) -> Option<Instant>;
    fn poll_output(&mut self) -> Option<Output>;
    /// Gives the radios what they have room for. `is_loading` says whether mail for a peer is being
    /// read from the store, and so is worth waiting for.
    fn fill_radios(
        &mut self,
        _now: Instant,
        _radios: &mut Radios,
        _is_loading: &dyn Fn(&Callsign) -> bool,
    ) {
    }
    /// The next datagram, for a bearer that uses no radio. It is asked only while the gate is open.
    fn poll_transmit(&mut self, _now: Instant) -> Option<(Target, Bytes)> {
        None
    }

    /// For a bearer that must call a neighbour before it can send.
    fn calling(&self) -> Option<&dyn Calling> {
        None
    }
    fn calling_mut(&mut self) -> Option<&mut dyn Calling> {
        None
    }
}

pub(crate) struct Context<'a> {
    pub now: Instant,
    pub config: &'a Config,
    pub radios: &'a mut Radios,
    pub local: &'a dyn Neighbourhood,
}

/// What a bearer needs to know at once from the rest of the station.
pub(crate) trait LocalNode {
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

/// What it needs beyond that to begin a session.
pub(crate) trait Neighbourhood: LocalNode {
    /// The neighbour that a caller stands for, which may have another SSID.
    fn identify(&self, caller: &Callsign) -> Callsign;
    /// Whether it is time to ask `peer` for its routes.
    fn gossip_is_due(&self, peer: &Callsign) -> bool;
    /// The bytes of routes or peers that `port` has airtime for.
    fn longest_list(&self, port: RadioPort) -> usize;
}

pub(crate) enum Input {
    Radio(RadioNews),
    /// This many bytes of a link have gone to its radio; none for a call.
    Written(LinkId, usize),
    Datagram(SocketAddr, Bytes),
    DatagramSent(Result<(), String>),
    Resolved(String, Result<Vec<IpAddr>, String>),
    /// The node is stopping, so nothing should be held back to share a later transmission.
    Finish,
    /// The radios have been closed.
    Close,
}

/// Names a received message until it is settled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Ticket(u64);

impl Ticket {
    /// Uses `self` as the counter from which tickets are drawn.
    pub(super) fn advance(&mut self) -> Self {
        self.0 += 1;
        *self
    }
}

/// One more message for a peer.
#[derive(Clone, Copy)]
pub(crate) struct Offer {
    pub len: u32,
    /// An earlier verdict on it, from this peer, was [`Verdict::SentOnce`].
    pub sent_once: bool,
    /// The messages and bytes that are already being read from the store for this peer.
    pub loading: (usize, u64),
}

pub(crate) struct Parcel {
    pub mail: Outgoing,
    pub route: RouteFields,
    pub sent_once: bool,
}

#[derive(Default)]
pub(crate) struct Delay {
    pub cause: Option<String>,
    pub next_try: Option<Instant>,
}

#[derive(Debug)]
pub(crate) enum Output {
    /// A checked message, to be stored and then answered with [`Bearer::settle`].
    Received {
        ticket: Ticket,
        from: Callsign,
        message: Message,
        route: RouteFields,
    },
    /// A part that shows its whole message to be too large for us was refused.
    PartTooLarge(Callsign, Envelope),
    /// The first bytes of a message have left.
    Transmitted(MailKey),
    Verdict(MailKey, Verdict),
    /// It may have room for mail again.
    Ready(Callsign),
    /// A sign of life, on this port if the bearer uses one.
    Heard(Callsign, Option<RadioPort>),
    Failed(Callsign, Option<RadioPort>, Failure),
    /// Whether it has shown itself to run this software.
    Software(Callsign, bool),
    /// A session with it has begun or ended.
    Connected(Callsign, bool),
    CallEnded(EndedCall),
    Routes(Callsign, Vec<RouteLine>),
    Peers(Callsign, RadioPort, Vec<PeerLine>),
    Pong(Callsign),

    Command(Command),
    Account(Account),
    Notice(Notice),
    /// For the recent events: a kind and a summary.
    Event(&'static str, String),
    /// For the monitor.
    Said {
        peer: Callsign,
        sent: bool,
        text: String,
    },
}
