//! The RHPv2 driver: AX.25 links and UI frames through XRouter or pdn, on one connection.

mod incoming;
mod link;
mod server;
#[cfg(test)]
mod tests;
mod ui;

use alloc::collections::VecDeque;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::{Bytes, BytesMut};

use self::link::RhpLink;
use self::server::{Ask, Server};
use self::ui::UiFrames;
use super::driver::{Driver, Setup};
use super::links::{LinkList, Links};
use super::uplink::Uplink;
use super::{Dial, DialError, LinkId, OnAirFrame};
use crate::api::{Endpoint, PortName, PortStatus, Secret};
use crate::model::{Instant, earliest};
use crate::wire::ax25::NET_ROM_BYTES;
use crate::wire::rhp::{Control, Handle, Mode, News};

pub(super) struct Rhp {
    server: Server,
    /// A user name and its password.
    login: Option<(String, Secret<String>)>,
    /// A login has been refused, and none has been accepted since.
    login_refused: bool,
    unread: BytesMut,
    listener: Option<Handle>,
    /// News of sockets whose `openReply` has not come yet.
    early_news: VecDeque<(Handle, News)>,
    links: Links<RhpLink>,
    ui: UiFrames,
}

impl Rhp {
    pub fn new(
        setup: Setup,
        host: String,
        port: u16,
        login: Option<(String, Secret<String>)>,
    ) -> Self {
        Self {
            links: Links::new(&setup),
            server: Server::new(Uplink::new(setup, Endpoint::Tcp { host, port })),
            login,
            login_refused: false,
            unread: BytesMut::new(),
            listener: None,
            early_news: VecDeque::new(),
            ui: UiFrames::default(),
        }
    }
}

impl Driver for Rhp {
    fn kind(&self) -> &'static str {
        "rhpv2"
    }

    fn uplink(&self) -> &Uplink {
        &self.server.uplink
    }

    fn uplink_mut(&mut self) -> &mut Uplink {
        &mut self.server.uplink
    }

    fn greet(&mut self, _: Instant) {
        match &self.login {
            Some((user, password)) => self.server.log_in(user, password),
            None => self.server.ask(Ask::ListenerSocket, Control::Socket(Mode::Stream)),
        }
    }

    fn why_unanswered(&self) -> &'static str {
        "it did not answer; it may not be an RHPv2 port"
    }

    fn received(&mut self, now: Instant, bytes: Bytes) {
        self.read(now, &bytes);
    }

    fn check(&mut self) {
        self.server.tell(Control::KeepAlive);
        self.ui.renew_ear(&mut self.server);
    }

    /// pdn answers `open` only when the call resolves, and other answers may wait behind it.
    fn is_excused_from_checks(&self) -> bool {
        self.server.is_opening()
    }

    fn forget_connection(&mut self, now: Instant) {
        self.links.take_all().into_iter().for_each(|link| link.lose(now, &mut self.server));
        self.server.forget_requests();
        (self.unread, self.listener, self.early_news, self.ui) = Default::default();
    }

    fn port_problem(&self, port: PortName) -> Option<String> {
        (port.number() == Some(0)).then(|| "radio ports count from 1".into())
    }

    fn ports(&self) -> Vec<PortStatus> {
        self.server.ports().map(|port| PortStatus { port, label: String::new() }).collect()
    }

    fn warning(&self) -> Option<String> {
        self.ui.deafness.clone()
    }

    fn after_a_stop(&self) -> &'static str {
        "the packet node sends and retries the frames that it holds, which takes pdn up to 35 s, \
         and goes on with a call for up to 2 minutes. It still answers calls, and sends its own \
         traffic"
    }

    fn tick(&mut self, now: Instant) {
        self.links.iter_mut().for_each(|link| link.tick(now, &mut self.server));
        if self.links.iter().any(|link| link.is_forgotten(now)) {
            self.give_up(now, "it never said how a call ended".into());
        }
        self.links.drop_gone();
        self.ui.tick(now, &mut self.server);
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let Uplink { gate_open, ticked_at, .. } = self.server.uplink;
        let links = self.links.iter().map(|link| {
            let next_frame = link.next_frame_at(self.links.share_of(&link.ends));
            earliest([
                link.deadline(),
                link.next_count(&self.server.uplink),
                next_frame.filter(|at| gate_open && *at > ticked_at),
            ])
        });
        earliest(links.chain([self.ui.deadline()]))
    }

    fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        self.ui.poll_transmit(&mut self.server).or_else(|| {
            self.links.take_turns(|link, share| link.poll_transmit(now, share, &mut self.server))
        })
    }

    fn longest_ui_payload(&self) -> Option<usize> {
        Some(NET_ROM_BYTES)
    }

    fn review_ui(&mut self) {
        self.ui.review(&mut self.server);
    }

    fn links(&self) -> Option<&dyn LinkList> {
        Some(&self.links)
    }

    fn links_mut(&mut self) -> Option<&mut dyn LinkList> {
        Some(&mut self.links)
    }

    fn dial(&mut self, dial: &Dial) -> Result<LinkId, DialError> {
        if !dial.digipeaters.is_empty() {
            let why = "RHPv2 cannot call through digipeaters; use the packet node's AGW port, \
                       or a connect script";
            return Err(DialError::Impossible(why.into()));
        }
        self.links.dial(dial, RhpLink::default())
    }

    fn hang_up(&mut self, now: Instant, link: LinkId) {
        self.links.by_id(link).into_iter().for_each(|link| link.hang_up(now, &mut self.server));
    }
}
