//! Joins the radios to the bearers, and the bearers to the rest of the station.

use alloc::vec::Vec;

use super::Node;
use super::storage::Waiter;
use crate::api::{Config, RadioPort, Refusal};
use crate::bearer::{BearerId, Context, Input, LocalNode, Neighbourhood, Output};
use crate::forward::longest_list;
use crate::gate::AirtimeMeter;
use crate::mailbox::Mailbox;
use crate::model::{Callsign, Envelope, Instant, MessageId};
use crate::radio::{RadioNews, RadioOutput};
use crate::routing::Router;
use crate::wire::session::{PeerLine, RouteLine};

struct Local<'a> {
    now: Instant,
    config: &'a Config,
    mailbox: &'a Mailbox,
    router: &'a Router,
    airtime: &'a AirtimeMeter,
}

impl LocalNode for Local<'_> {
    fn wants(
        &self,
        from: &Callsign,
        id: Option<MessageId>,
        len: u32,
        envelope: &Envelope,
    ) -> Result<bool, Refusal> {
        self.mailbox.wants((self.now, self.config), from, (id, len), envelope)
    }

    fn peers(&self) -> Vec<PeerLine> {
        self.router.peers()
    }

    fn routes(&self, asker: &Callsign) -> Vec<RouteLine> {
        self.router.routes_for(self.now, asker)
    }
}

impl Neighbourhood for Local<'_> {
    fn identify(&self, caller: &Callsign) -> Callsign {
        self.router.identify(caller).unwrap_or(caller).clone()
    }

    fn gossip_is_due(&self, peer: &Callsign) -> bool {
        self.router.gossip_is_due(self.now, peer)
    }

    fn longest_list(&self, port: RadioPort) -> usize {
        longest_list(self.config, self.airtime, port)
    }
}

impl Node {
    pub(super) fn tell_bearers(&mut self, input: &Input) {
        let (now, config, airtime) = (self.now, &self.config, &self.airtime);
        let local = Local { now, config, airtime, mailbox: &self.mailbox, router: &self.router };
        let mut cx = Context { now, config, radios: &mut self.radios, local: &local };
        self.bearers.each(|bearer| bearer.handle(&mut cx, input));
    }

    pub(super) fn fill_radios(&mut self) {
        let is_loading = |peer: &Callsign| self.forwarder.is_loading_for(peer);
        self.bearers.each(|bearer| bearer.fill_radios(self.now, &mut self.radios, &is_loading));
    }

    pub(super) fn serve_radios(&mut self) -> bool {
        let mut busy = false;
        while let Some(output) = self.radios.poll_output() {
            busy = true;
            match output {
                RadioOutput::Command(command) => self.commands.push_back(command),
                RadioOutput::Notice(notice) => self.report(notice),
                RadioOutput::OnAir { port, link, time } => self.charge(port, time, link.is_some()),
                RadioOutput::News(news) => {
                    self.on_radio_news(&news);
                    let link_up_on = match news {
                        RadioNews::LinkUp { port, .. } => Some(port),
                        _ => None,
                    };
                    self.tell_bearers(&Input::Radio(news));
                    if let Some(port) = link_up_on {
                        self.forward(|it, cx| it.enforce_limit(cx, port));
                    }
                }
            }
        }
        busy
    }

    fn on_radio_news(&mut self, news: &RadioNews) {
        match news {
            RadioNews::Ui { port, from, payload } => self.on_ui_frame(*port, from, payload),
            RadioNews::Registered { radio, address, problem } => {
                self.note_registration((*radio, address), problem.as_deref());
                self.forwarder.wake_all();
            }
            _ => {}
        }
    }

    pub(super) fn serve_bearers(&mut self) -> bool {
        let mut busy = false;
        while let Some((bearer, output)) = self.bearers.poll(|bearer| bearer.poll_output()) {
            busy = true;
            self.on_bearer_output(bearer, output);
        }
        busy
    }

    fn on_bearer_output(&mut self, bearer: BearerId, output: Output) {
        match output {
            Output::Received { ticket, from, message, route } => {
                if self.bearers.call_with(&from).is_some_and(|(caller, _)| caller == bearer) {
                    self.discovery.mail_came_from(&from);
                }
                let result = self.forward(|it, cx| it.take_in(cx, &from, message, &route));
                self.acknowledge(Waiter::Bearer(bearer, ticket), result);
            }
            Output::PartTooLarge(peer, envelope) => {
                self.with_mailbox(|mailbox, cx| mailbox.part_too_large(cx, &peer, &envelope))
            }
            Output::Transmitted(key) => {
                if self.forward(|it, cx| it.transmitted(cx, key)).is_some() {
                    self.discovery.mail_moved();
                }
            }
            Output::Verdict(key, verdict) => self.forward(|it, cx| it.settle(cx, key, &verdict)),
            Output::Ready(peer) => self.forwarder.wake(peer),
            Output::Heard(peer, port) => self.forward(|it, cx| it.heard(cx, peer, port)),
            Output::Failed(peer, port, failure) => {
                self.forward(|it, cx| it.failed(cx, peer, (bearer, port), failure))
            }
            Output::Software(peer, is_ours) => self.router.greeted(self.now, &peer, is_ours),
            Output::Connected(peer, is_connected) => {
                self.forward(|it, cx| it.connected(cx, peer, bearer, is_connected))
            }
            Output::CallEnded(ended) => {
                self.forwarder.call_ended(&ended);
                self.discovery.call_ended(
                    (&ended.target, &ended.call),
                    &ended.outcome,
                    &mut self.journal,
                );
            }
            Output::Routes(peer, routes) => self.router.learn_routes(self.now, &peer, routes),
            Output::Peers(peer, port, peers) => {
                self.router.learn_peers(self.now, &peer, &peers);
                self.discovery.told_of(&peer, port, &peers, &mut self.journal);
            }
            Output::Pong(peer) => self.discovery.ponged(&peer, &mut self.journal),
            Output::Command(command) => self.commands.push_back(command),
            Output::Account(account) => self.record(account),
            Output::Notice(notice) => self.report(notice),
            Output::Event(kind, summary) => self.note(kind, 0, summary),
            Output::Said { peer, sent, text } => self.monitor(peer, sent, text),
        }
    }
}
