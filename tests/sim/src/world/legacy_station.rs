//! Joins a model of a legacy node to the radio and to UDP.

use std::time::Duration;

use bytes::Bytes;
use dapps_core::Submission;

use super::{Network, Seen, StationId};
use crate::legacy::{Act, Context, LegacyNode};

impl Network {
    /// An app at a station that runs the legacy software sends a message.
    pub(crate) fn submit_at_legacy_station(&mut self, id: StationId, submission: &Submission) {
        self.with_legacy_node(id, |legacy, cx| legacy.submit(cx, submission));
    }

    /// The same, in a story's words: the app is `chat`.
    pub fn legacy_submit(&mut self, from: StationId, to: StationId, payload: impl AsRef<[u8]>) {
        self.run_for(Duration::ZERO);
        let (app, payload) = ("chat".parse().expect("a name"), payload.as_ref().to_vec());
        self.submit_at_legacy_station(
            from,
            &Submission::new(app, self.callsign(to), payload.into()),
        );
    }

    /// Every payload that a legacy node has given to any app, repeats included.
    pub fn legacy_inbox(&self, at: StationId) -> &[Bytes] {
        self[at].legacy.as_ref().expect("a legacy station").inbox()
    }

    pub(super) fn start_legacy_node(&mut self, id: StationId) {
        let now = self.time();
        self[id].legacy.iter_mut().for_each(|legacy| legacy.start(now));
        let modem = &mut self.air.modems[id.0];
        modem.answering = !modem.stopped;
        self.with_legacy_node(id, |_, _| {});
    }

    pub(super) fn with_legacy_node(
        &mut self,
        id: StationId,
        act: impl FnOnce(&mut LegacyNode, &mut Context),
    ) {
        let (now, has_radio) = (self.time(), self.air.modems[id.0].answering);
        let linked = &self.air.peers_of(id.0);
        let station = &mut self[id];
        let wall_millis = super::START_MILLIS + now.as_millis() as i64 + station.clock_error_millis;
        let Some(legacy) = station.legacy.as_mut().filter(|legacy| legacy.running) else { return };
        let mut cx = Context {
            now,
            wall_millis,
            has_radio,
            linked,
            config: &station.config,
            acts: Vec::new(),
        };
        act(legacy, &mut cx);
        let wake_at = legacy.run(&mut cx);
        for act in cx.acts {
            self.carry_out(id, act);
        }
        wake_at.into_iter().for_each(|at| self.wake_at(id, at));
    }

    fn carry_out(&mut self, id: StationId, act: Act) {
        let now = self.time();
        match act {
            Act::Call(peer) => self.air.call(now, id.0, &peer),
            Act::Say(peer, bytes) => {
                for chunk in bytes.chunks(256) {
                    self.air.write(now, id.0, &peer, Bytes::copy_from_slice(chunk));
                }
            }
            Act::HangUp(peer) => self.air.abandon(now, id.0, &peer),
            Act::Send(to, bytes) => _ = self.send_datagram(id, to, bytes),
            Act::Read(_) => {}
            Act::Tell(news) => self.observe(id, Seen::Legacy(news)),
        }
    }
}
