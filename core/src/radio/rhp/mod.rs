//! The RHPv2 bearer: AX.25 links and UI frames through XRouter or pdn, on one connection.
//!
//! After each input, drain `poll_output` and then, while the gate is open, `poll_transmit`.

mod incoming;
mod link;
mod server;
#[cfg(test)]
mod tests;
mod ui;

use alloc::collections::VecDeque;
use alloc::format;
use alloc::string::{String, ToString};

use bytes::BytesMut;

use self::link::{Link, Phase};
use self::server::{Ask, Server};
use self::ui::UiFrames;
use super::interface::check_address;
use super::links::Links;
use super::uplink::{Due, Uplink};
use super::{DialError, LinkEnd, LinkId, OnAirFrame, RadioOutput};
use crate::api::{Config, Level, PacketNodeStatus, Secret};
use crate::model::{Callsign, Instant, Rng, earliest};
use crate::wire::rhp::{Control, Handle, Mode, News};

pub(crate) struct Rhp {
    server: Server,
    /// A user name and its password.
    login: Option<(String, Secret<String>)>,
    unread: BytesMut,
    listener: Option<Handle>,
    /// News of sockets whose `openReply` has not come yet.
    early_news: VecDeque<(Handle, News)>,
    links: Links<Link>,
    ui: UiFrames,
    gate_open: bool,
    ticked_at: Instant,
}

impl Rhp {
    /// Starts with the gate closed, and asks to connect at its first tick.
    pub fn new(
        config: &Config,
        (host, port): (String, u16),
        login: Option<(String, Secret<String>)>,
        mut rng: Rng,
    ) -> Self {
        Self {
            links: Links::new(config.baud, &mut rng),
            server: Server::new(Uplink::new(config.callsign.clone(), host, port, rng)),
            login,
            unread: BytesMut::new(),
            listener: None,
            early_news: VecDeque::new(),

            ui: UiFrames::default(),
            gate_open: false,
            ticked_at: Instant::ZERO,
        }
    }

    pub fn connected(&mut self, now: Instant) {
        match (self.server.uplink.connected(now), &self.login) {
            (true, Some((user, password))) => self.server.log_in(user, password),
            (true, None) => self.server.ask(Ask::ListenerSocket, Control::Socket(Mode::Stream)),
            (false, _) => {}
        }
    }

    pub fn closed(&mut self, now: Instant, cause: String) {
        if self.server.uplink.is_wanted() {
            self.server.uplink.retry_later(now, cause);
            self.forget_connection(now);
        }
    }

    /// Hangs up every link and closes the connection for good.
    pub fn shut_down(&mut self, now: Instant) {
        self.links.iter_mut().for_each(|link| link.end(now, LinkEnd::Cancelled, &mut self.server));
        self.server.uplink.stop();
        self.forget_connection(now);
    }

    pub fn is_ready(&self) -> bool {
        self.server.uplink.is_ready()
    }

    pub fn status(&self) -> PacketNodeStatus {
        self.server.uplink.status()
    }

    pub(super) fn uplink(&self) -> &Uplink {
        &self.server.uplink
    }

    pub(super) fn uplink_mut(&mut self) -> &mut Uplink {
        &mut self.server.uplink
    }

    pub fn dial(&mut self, port: u8, peer: &Callsign) -> Result<LinkId, DialError> {
        self.check_path(port, peer)?;
        self.links.dial(&self.server.uplink.callsign, port, peer)
    }

    /// How many more bytes `link` wants now.
    pub fn room(&self, link: LinkId) -> usize {
        self.links.by_id(link).map_or(0, Link::room)
    }

    /// Queues all of `bytes`, even beyond [`Self::room`], if the link is up.
    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        if let Some(link) = self.links.by_id_mut(link) {
            link.write(bytes);
        }
    }

    /// Ends a link or call. With `drain`, and the gate open, what was written goes first.
    pub fn hang_up(&mut self, now: Instant, link: LinkId, drain: bool) {
        if let Some(link) = self.links.by_id_mut(link) {
            link.hang_up(now, drain && self.gate_open, &mut self.server);
        }
        self.tick(now);
    }

    /// Queues a UI frame, or drops it if it cannot go now.
    pub fn send_ui(&mut self, port: u8, to: &str, payload: &[u8]) {
        let to = to.parse::<Callsign>().map_err(|error| DialError::Impossible(error.to_string()));
        match to.and_then(|to| self.check_path(port, &to).map(|()| to)) {
            Ok(to) => self.ui.queue(port, to, payload, &mut self.server),
            Err(DialError::NotReady | DialError::Busy) => {}
            Err(error) => {
                self.server.uplink.note(Level::Warn, format!("a UI frame was not sent: {error}"))
            }
        }
    }

    pub fn listen_for_ui(&mut self, on: bool) {
        self.ui.listen(on, &mut self.server);
    }

    /// Closing drops UI frames and cancels calls. Links stay up, and keep their unsent bytes.
    pub fn set_gate(&mut self, now: Instant, open: bool) {
        self.gate_open = open;
        if !open {
            self.ui.drop_unsent(&mut self.server);
            for link in self.links.iter_mut().filter(|link| link.phase != Phase::Up) {
                link.end(now, LinkEnd::Cancelled, &mut self.server);
            }
        }
        self.tick(now);
    }

    /// Whether the server may still be repeating a call that we gave up.
    pub fn may_be_calling(&self) -> bool {
        self.server.stray_call_until.is_some() || self.has_abandoned_call()
    }

    pub fn tick(&mut self, now: Instant) {
        self.ticked_at = now;
        self.server.stray_call_until.take_if(|until| *until <= now);
        // pdn answers `open` only when the call resolves, and other answers may wait behind it.
        if self.server.is_opening() {
            self.server.uplink.heard_server();
        }
        match self.server.uplink.tick(now) {
            Some(Due::Check) => self.server.tell(Control::KeepAlive),
            Some(Due::Unregistered) => {
                self.give_up(now, "it did not answer; it may not be an RHPv2 port".into())
            }
            Some(Due::GiveUp(cause)) => self.give_up(now, cause.into()),
            None => {}
        }
        self.links.iter_mut().for_each(|link| link.tick(now, &mut self.server));
        if self.links.iter().any(|link| link.is_forgotten(now)) {
            self.give_up(now, "it never said how a call ended".into());
        }
        self.links.retain(|link| link.phase != Phase::Gone);
        self.ui.tick(now, &mut self.server);
        self.silence_abandoned_calls(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let links = self.links.iter().map(|link| {
            let next_frame = link.next_frame_at(self.links.share_of(link.port));
            earliest([
                link.deadline(),
                next_frame.filter(|at| self.gate_open && *at > self.ticked_at),
            ])
        });
        let Server { uplink, stray_call_until, .. } = &self.server;
        earliest(links.chain([uplink.deadline(), *stray_call_until, self.ui.deadline()]))
    }

    pub fn poll_output(&mut self) -> Option<RadioOutput> {
        self.server.uplink.outputs.pop_front()
    }

    /// The next on-air frame. Links take turns.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        if !self.gate_open {
            return None;
        }
        self.ui.poll_transmit(&mut self.server).or_else(|| {
            self.links.take_turns(|link, share| link.poll_transmit(now, share, &mut self.server))
        })
    }

    fn has_abandoned_call(&self) -> bool {
        self.links.iter().any(|link| matches!(link.phase, Phase::Abandoned { .. }))
    }

    /// XRouter accepts a callsign that AX.25 cannot hold, and then hangs.
    fn check_path(&self, port: u8, peer: &Callsign) -> Result<(), DialError> {
        check_address(&self.server.uplink.callsign)?;
        check_address(peer)?;
        match port {
            0 => Err(DialError::Impossible("radio ports count from 1".into())),
            _ if self.server.uplink.is_ready() && self.gate_open => Ok(()),
            _ => Err(DialError::NotReady),
        }
    }

    /// A call with no handle yet can be cancelled only by leaving, which ends every link too.
    fn silence_abandoned_calls(&mut self, now: Instant) {
        if !self.gate_open
            && self.has_abandoned_call()
            && !self.links.iter().any(Link::is_connected)
        {
            self.server.uplink.reopen(now);
            self.forget_connection(now);
        }
    }

    fn give_up(&mut self, now: Instant, cause: String) {
        self.server.uplink.give_up(now, cause);
        self.forget_connection(now);
    }

    fn forget_connection(&mut self, now: Instant) {
        self.links.drain(..).for_each(|link| link.lose(now, &mut self.server));
        self.server.forget_requests();
        self.ui.forget_sockets();
        (self.unread, self.listener, self.early_news) = Default::default();
    }
}
