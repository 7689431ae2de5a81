//! Hands each reply to whoever asked, and each piece of news to the socket that it is about.

use alloc::format;
use alloc::vec::Vec;
use core::mem;
use core::time::Duration;

use super::Rhp;
use super::link::RhpLink;
use super::server::Ask;
use crate::api::PortName;
use crate::model::{Callsign, Instant};
use crate::radio::driver::Driver;
use crate::radio::link::Ends;
use crate::radio::links::LinkList;
use crate::wire::rhp::{Code, Control, Handle, Incoming, Mode, News, Reply, next_frame};

const MAX_EARLY_NEWS: usize = 64;
/// Five refused logins lock a client out of pdn for about five minutes, whatever it sends next.
/// The operator's own tries count too, so ours are few.
const SECOND_LOGIN: Duration = Duration::from_secs(90);
const LATER_LOGINS: Duration = Duration::from_secs(6 * 60);

impl Rhp {
    pub(super) fn read(&mut self, now: Instant, bytes: &[u8]) {
        self.unread.extend_from_slice(bytes);
        while let Some(frame) = next_frame(&mut self.unread) {
            self.server.uplink.heard_server();
            match Incoming::parse(&frame) {
                Some(Incoming::Reply(reply)) => self.on_reply(now, reply),
                Some(Incoming::News(handle, news)) => self.on_news(now, handle, news),
                Some(Incoming::Other) => {}
                // Skipping it could cut bytes out of a session.
                None => self.give_up(now, "it sent something that is not RHPv2".into()),
            }
        }
    }

    fn on_reply(&mut self, now: Instant, reply: Reply) {
        let ask = reply.id.and_then(|id| self.server.answered(id));
        // After a failed login XRouter refuses everything, so only a new connection helps.
        if reply.code == Code::UNAUTHORISED || ask == Some(Ask::LogIn) && reply.code != Code::OK {
            return self.login_failed(now);
        }
        let Some(ask) = ask else { return };
        let id = match ask {
            Ask::Open(id) | Ask::Status(id) | Ask::Send(id) => id,
            Ask::Ui(step) => return self.ui.on_reply(step, reply, &mut self.server),
            _ => return self.register(now, ask, reply),
        };
        match (self.links.by_id(id), ask) {
            (Some(link), Ask::Open(_)) => link.opened(now, reply, &mut self.server),
            (Some(link), Ask::Status(_)) => link.status_failed(now, reply.code, &mut self.server),
            (Some(link), _) => link.sent(now, reply, &mut self.server),
            (None, Ask::Open(_)) if reply.code == Code::OK => {
                reply.handle.into_iter().for_each(|it| self.server.tell(Control::Close(it)))
            }
            (None, _) => {}
        }
        if let Ask::Open(_) = ask {
            for (handle, news) in mem::take(&mut self.early_news) {
                self.on_news(now, handle, news);
            }
        }
    }

    fn login_failed(&mut self, now: Instant) {
        if self.login.is_none() {
            return self.give_up(now, "it wants a login; set rhp_user and rhp_pass".into());
        }
        let cause = "it refused our login; check rhp_user and rhp_pass. If they are right, we may \
                     be locked out: after five wrong tries pdn refuses every login for 5 minutes";
        self.give_up(now, cause.into());
        let is_repeat = mem::replace(&mut self.login_refused, true);
        self.server.uplink.rest(now + if is_repeat { LATER_LOGINS } else { SECOND_LOGIN });
    }

    /// Takes the next step towards listening.
    fn register(&mut self, now: Instant, done: Ask, reply: Reply) {
        let us = self.server.uplink.callsign.clone();
        if done == Ask::ListenerSocket {
            self.listener = reply.handle;
        }
        match (reply.code, done, self.listener) {
            (Code::OK, Ask::LogIn, _) => {
                self.server.ask(Ask::ListenerSocket, Control::Socket(Mode::Stream))
            }
            (Code::OK, Ask::ListenerSocket, Some(handle)) => {
                self.server.ask(Ask::ListenerBind, Control::Bind(handle, us.as_str(), None))
            }
            (Code::OK, Ask::ListenerBind, Some(handle)) => {
                self.server.ask(Ask::Listen, Control::Listen(handle))
            }
            (Code::OK, Ask::Listen, _) => {
                self.login_refused = false;
                self.server.uplink.registered(now);
                self.ui.review(&mut self.server);
            }
            (Code::DUPLICATE_SOCKET, ..) => {
                self.give_up(now, format!("it refused {us}; another program has that callsign"))
            }
            (code, ..) => self.give_up(now, format!("it will not listen for {us}: {code}")),
        }
    }

    fn on_news(&mut self, now: Instant, handle: Handle, news: News) {
        match (self.links.iter_mut().find(|link| link.owns(handle)), news) {
            (Some(link), news) => link.hear(now, handle, news, &mut self.server),
            (None, News::Accept { child, remote, port }) if self.listener == Some(handle) => {
                self.on_accept(now, child, remote, port.unwrap_or(1.into()));
            }
            (None, News::Close) if self.listener == Some(handle) => {
                self.give_up(now, "it closed our listener".into())
            }
            (None, news) if self.ui.owns(handle) => self.ui.hear(handle, news, &mut self.server),
            (None, news) if self.server.is_opening() && self.early_news.len() < MAX_EARLY_NEWS => {
                self.early_news.push_back((handle, news))
            }
            (None, _) => {}
        }
    }

    fn on_accept(&mut self, now: Instant, child: Handle, remote: Option<Callsign>, port: PortName) {
        let fresh = self.links.next_id();
        self.server.note_port(port);
        let us = self.server.uplink.callsign.clone();
        if let Some(peer) = remote.clone().filter(|peer| !self.links.joins(&us, peer)) {
            self.links.add(
                Ends { port, us: us.clone(), peer, digipeaters: Vec::new() },
                RhpLink::default(),
            );
        }
        match self
            .links
            .iter_mut()
            .find(|link| remote.as_ref().is_some_and(|peer| link.joins(&us, peer)))
        {
            Some(link) => link.accept(now, fresh, (port, child), &mut self.server),
            None => self.server.tell(Control::Close(child)),
        }
    }
}
