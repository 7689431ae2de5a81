//! One radio at work: everything that is the same whichever driver it has.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use super::driver::{Driver, Setup};
use super::interface::check_address;
use super::link::Phase;
use super::timing::Speeds;
use super::uplink::{Due, UiFrame, Uplink};
use super::{Dial, DialError, LinkEnd, LinkId, OnAirFrame, RadioNews, RadioOutput, driver_for};
use crate::api::{Level, PacketNode, PacketNodeStatus, PortName};
use crate::model::{Callsign, Instant, earliest};

const MAX_UI_FRAMES: usize = 16;
/// Stations that were told `Free` may not be dialled after all, and then others get their places.
const NEXT_OFFER: Duration = Duration::from_secs(1);

pub(super) struct ActiveRadio {
    pub packet_node: PacketNode,
    driver: Box<dyn Driver>,
    /// Dials that were refused as busy, as (to, from). There is at most one for each neighbour.
    put_off: BTreeSet<(Callsign, Callsign)>,
    /// When to see which of them can be made.
    offer_at: Option<Instant>,
    links_seen_ending: u64,
}

impl ActiveRadio {
    /// Starts with the gate closed, and asks to connect at its first tick.
    pub fn new(packet_node: PacketNode, setup: Setup) -> Self {
        let driver = driver_for(packet_node.clone(), setup);
        Self { packet_node, driver, put_off: BTreeSet::new(), offer_at: None, links_seen_ending: 0 }
    }

    pub fn uplink(&self) -> &Uplink {
        self.driver.uplink()
    }

    pub fn kind(&self) -> &'static str {
        self.driver.kind()
    }

    pub fn set_speeds(&mut self, speeds: Speeds) {
        self.driver.links_mut().into_iter().for_each(|links| links.set_speeds(speeds.clone()));
        self.driver.uplink_mut().speeds = speeds;
    }

    pub fn connected(&mut self, now: Instant) {
        if self.driver.uplink_mut().connected(now) {
            self.driver.greet(now);
        }
    }

    pub fn received(&mut self, now: Instant, bytes: Bytes) {
        if self.uplink().is_open() {
            self.driver.received(now, bytes);
        }
        self.tick(now);
    }

    pub fn closed(&mut self, now: Instant, cause: String) {
        if self.uplink().is_wanted() {
            self.driver.uplink_mut().retry_later(now, cause);
            self.driver.forget_connection(now);
            self.offer_places(now);
        }
    }

    /// Says whether there was a wait to cut short.
    pub fn reconnect_now(&mut self, now: Instant) -> bool {
        self.driver.uplink_mut().hurry(now)
    }

    /// Hangs up every link and closes the stream for good.
    pub fn shut_down(&mut self, now: Instant, cause: &str) {
        self.cancel_links(now, |_| true);
        self.driver.uplink_mut().stop(cause);
        self.driver.forget_connection(now);
        for (station, _) in core::mem::take(&mut self.put_off) {
            self.driver.uplink_mut().tell(RadioNews::Free(station));
        }
    }

    /// Closing drops UI frames and cancels calls. Links stay up, and keep their unsent bytes.
    pub fn set_gate(&mut self, now: Instant, open: bool) {
        self.driver.uplink_mut().gate_open = open;
        if open {
            self.offer_at = Some(now);
        } else {
            self.driver.uplink_mut().ui_frames.clear();
            self.driver.review_ui();
            self.cancel_links(now, |phase| phase != Phase::Up);
        }
        self.tick(now);
    }

    pub fn dial(&mut self, dial: &Dial) -> Result<LinkId, DialError> {
        let Dial { port, from, to, digipeaters } = dial;
        [from, to].into_iter().chain(digipeaters).try_for_each(check_address)?;
        self.check_port(port.port)?;
        if to == from || *to == self.uplink().callsign {
            return Err(DialError::Impossible(format!("{to} is this station")));
        }
        let has_place = self.driver.links().is_none_or(|it| it.room() > 0 && !it.joins(from, to));
        let result = match has_place && self.uplink().gate_open {
            true => self.driver.dial(dial),
            false => Err(DialError::Busy),
        };
        if result == Err(DialError::Busy) {
            self.put_off.insert((to.clone(), from.clone()));
        }
        result
    }

    /// How many more bytes `link` wants now.
    pub fn room(&self, link: LinkId) -> usize {
        self.driver.links().map_or(0, |links| links.room_on(link))
    }

    /// Queues all of `bytes`, even beyond [`Self::room`], if the link is up.
    pub fn write(&mut self, link: LinkId, bytes: &[u8]) {
        self.driver.links_mut().into_iter().for_each(|links| links.write(link, bytes));
    }

    pub fn keep_to_net_rom_size(&mut self, link: LinkId) {
        self.driver.links_mut().into_iter().for_each(|links| links.keep_to_net_rom_size(link));
    }

    /// Ends a link or call. With `drain`, and the gate open, what was written goes first.
    pub fn hang_up(&mut self, now: Instant, link: LinkId, drain: bool) {
        let may_drain = drain && self.uplink().gate_open;
        if !(may_drain && self.driver.links_mut().is_some_and(|links| links.drain(now, link))) {
            self.driver.hang_up(now, link);
        }
        self.tick(now);
    }

    /// Queues a UI frame, or drops it if it cannot go now.
    pub fn send_ui(&mut self, port: PortName, to: &str, payload: &[u8]) {
        let frame = self.ui_frame(port, to, payload);
        let uplink = self.driver.uplink_mut();
        match frame {
            Ok(frame) if uplink.gate_open && uplink.ui_frames.len() < MAX_UI_FRAMES => {
                uplink.ui_frames.push_back(frame);
                self.driver.review_ui();
            }
            Err(DialError::Impossible(why)) => {
                uplink.note(Level::Warn, format!("a UI frame was not sent: {why}"))
            }
            _ => {}
        }
    }

    pub fn listen_for_ui(&mut self, on: bool) {
        self.driver.uplink_mut().wants_ui = on;
        self.driver.review_ui();
    }

    /// Whether `port` can be used now, whatever the gate says.
    pub fn check_port(&self, port: PortName) -> Result<(), DialError> {
        check_address(&self.uplink().callsign)?;
        if !self.uplink().is_ready() {
            return Err(DialError::NotReady);
        }
        self.driver.port_problem(port).map_or(Ok(()), |why| Err(DialError::Impossible(why)))
    }

    /// Whether the modem may still be repeating a call that we gave up.
    pub fn may_be_calling(&self) -> bool {
        self.uplink().stray_call_until.is_some() || self.has_link(Phase::is_abandoned)
    }

    pub fn status(&self) -> PacketNodeStatus {
        let (ports, warning) = (self.driver.ports(), self.driver.warning());
        PacketNodeStatus { kind: self.kind(), ports, warning, ..self.uplink().status() }
    }

    pub fn tick(&mut self, now: Instant) {
        if self.driver.is_excused_from_checks() {
            self.driver.uplink_mut().heard_server();
        }
        match self.driver.uplink_mut().tick(now) {
            Some(Due::Check) => self.driver.check(),
            Some(Due::Unregistered) => {
                let cause = self.driver.why_unanswered();
                self.driver.give_up(now, cause.into());
            }
            Some(Due::GiveUp(cause)) => self.driver.give_up(now, cause.into()),
            None => {}
        }
        self.driver.tick(now);
        self.silence_abandoned_calls(now);
        self.offer_places(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.uplink().deadline(), self.driver.poll_timeout(), self.offer_at])
    }

    pub fn poll_output(&mut self) -> Option<RadioOutput> {
        self.driver.uplink_mut().outputs.pop_front()
    }

    pub fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame> {
        let frame = self.uplink().gate_open.then(|| self.driver.poll_transmit(now))??;
        if frame.link.is_none() {
            let (uplink, port) = (self.driver.uplink_mut(), frame.port.port);
            let time =
                uplink.account.estimated(now, port, uplink.timing(port, 0), frame.payload_len);
            uplink.charge(port, None, time);
        }
        Some(frame)
    }

    pub fn after_a_stop(&self) -> &'static str {
        self.driver.after_a_stop()
    }

    fn ui_frame(&self, port: PortName, to: &str, payload: &[u8]) -> Result<UiFrame, DialError> {
        let impossible = |why: String| DialError::Impossible(why);
        let to = to.parse::<Callsign>().map_err(|error| impossible(error.to_string()))?;
        check_address(&to)?;
        self.check_port(port)?;
        match self.driver.longest_ui_payload() {
            None => Err(impossible("this radio sends none".into())),
            Some(most) if payload.len() > most => {
                Err(impossible(format!("it is over {most} bytes")))
            }
            Some(_) => Ok(UiFrame { port, to, payload: Bytes::copy_from_slice(payload) }),
        }
    }

    fn phases(&self) -> Vec<(LinkId, Phase)> {
        self.driver.links().map(|links| links.phases()).unwrap_or_default()
    }

    fn has_link(&self, wanted: fn(Phase) -> bool) -> bool {
        self.phases().into_iter().any(|(_, phase)| wanted(phase))
    }

    fn cancel_links(&mut self, now: Instant, unwanted: fn(Phase) -> bool) {
        for (link, phase) in self.phases().into_iter().filter(|(_, phase)| unwanted(*phase)) {
            if phase.is_known_to_node() {
                self.driver.uplink_mut().tell(RadioNews::LinkDown(link, LinkEnd::Cancelled));
            }
            self.driver.hang_up(now, link);
        }
    }

    /// Dire Wolf 1.6 ignores a hang-up during a call, and pdn gives nothing to hang up with, so
    /// only leaving can stop one. That also drops every link, so it waits until none is left.
    fn silence_abandoned_calls(&mut self, now: Instant) {
        let in_use =
            |phase: Phase| phase.is_connected() || matches!(phase, Phase::HangingUp { .. });
        if !self.uplink().gate_open && self.has_link(Phase::is_abandoned) && !self.has_link(in_use)
        {
            self.driver.uplink_mut().reopen(now, "to cancel a call");
            self.driver.forget_connection(now);
        }
    }

    /// Tells of stations that were busy and can be dialled, no more of them than there is room for.
    fn offer_places(&mut self, now: Instant) {
        let Some(links) = self.driver.links() else { return };
        let any_ended =
            core::mem::replace(&mut self.links_seen_ending, links.ended()) != links.ended();
        let is_due = self.offer_at.take_if(|at| *at <= now).is_some();
        if !(any_ended || is_due) || !self.driver.uplink().gate_open {
            return;
        }
        let free = self.put_off.extract_if(.., |(to, from)| !links.joins(from, to));
        let free: Vec<_> = free.take(links.room()).collect();
        if !free.is_empty() && free.len() == links.room() && !self.put_off.is_empty() {
            self.offer_at = Some(now + NEXT_OFFER);
        }
        for (station, _) in free {
            self.driver.uplink_mut().tell(RadioNews::Free(station));
        }
    }
}

#[cfg(test)]
impl ActiveRadio {
    pub fn for_test(config: &crate::api::Config, packet_node: PacketNode) -> Self {
        let (name, callsign) = (Default::default(), config.callsign.clone());
        let (speeds, rng) = (Speeds::of(config, name), crate::model::Rng::new(1));
        Self::new(
            packet_node,
            Setup { name, callsign, speeds, first_link: LinkId::first_of(1), rng },
        )
    }
}
