//! Lends the forwarder what it works on, and carries out what it asks for.

use super::Node;
use super::storage::Load;
use crate::discovery::Discovery;
use crate::forward::{Context, Forwarder, Output, View};
use crate::model::Instant;

impl Node {
    pub(super) fn forward<T>(&mut self, act: impl FnOnce(&mut Forwarder, &mut Context) -> T) -> T {
        self.forward_with_discovery(|forwarder, cx, _| act(forwarder, cx))
    }

    pub(super) fn view(&self, now: Instant) -> View<'_> {
        let Self { config, clock, mailbox, router, bearers, radios, airtime, gate, .. } = self;
        View { now, config, clock, mailbox, router, bearers, radios, airtime, gate }
    }

    pub(super) fn forward_with_discovery<T>(
        &mut self,
        act: impl FnOnce(&mut Forwarder, &mut Context, &mut Discovery) -> T,
    ) -> T {
        let Self {
            now,
            config,
            clock,
            journal,
            mailbox,
            router,
            bearers,
            radios,
            airtime,
            gate,
            ..
        } = self;
        let mut cx = Context {
            now: *now,
            config,
            clock,
            journal,
            mailbox,
            router,
            bearers,
            radios,
            airtime,
            gate,
        };
        act(&mut self.forwarder, &mut cx, &mut self.discovery)
    }

    pub(super) fn serve_forwarder(&mut self) -> bool {
        let mut busy = false;
        while let Some(output) = self.forwarder.poll_output() {
            busy = true;
            match output {
                Output::Load(key, bodies) => self.load(&bodies, Load::Send(key)),
                Output::Account(account) => self.record(account),
                Output::Notice(notice) => self.report(notice),
                Output::Event(kind, summary) => self.note(kind, 0, summary),
            }
        }
        busy
    }
}
