//! What one kind of packet node or modem must do for itself.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use super::links::LinkList;
use super::timing::Speeds;
use super::uplink::Uplink;
use super::{Dial, DialError, LinkId, OnAirFrame};
use crate::api::{PortName, PortStatus, RadioName};
use crate::model::{Callsign, Instant, Rng};

/// What every driver is made from.
pub(super) struct Setup {
    pub name: RadioName,
    pub callsign: Callsign,
    pub speeds: Speeds,
    /// Where its links' ids begin.
    pub first_link: LinkId,
    pub rng: Rng,
}

/// One protocol, spoken over one byte stream. It offers links, UI frames or both, and leaves out
/// the methods for what it lacks.
///
/// The stream, the gate's state, the queue of UI frames and the outputs are in its [`Uplink`].
pub(super) trait Driver: Send + Sync {
    /// As the audit and status give it.
    fn kind(&self) -> &'static str;

    fn uplink(&self) -> &Uplink;

    fn uplink_mut(&mut self) -> &mut Uplink;

    /// The stream has opened. [`Uplink::registered`] must follow, once the far end has shown that
    /// it will work for us.
    fn greet(&mut self, now: Instant);

    /// What to tell the operator if it never does.
    fn why_unanswered(&self) -> &'static str;

    /// Takes bytes from the stream, cut anywhere.
    fn received(&mut self, now: Instant, bytes: Bytes);

    /// Asks something harmless, whose answer leads to [`Uplink::heard_server`].
    fn check(&mut self);

    /// Whether the far end has a reason not to answer checks just now.
    fn is_excused_from_checks(&self) -> bool {
        false
    }

    /// The stream has gone, and every link with it.
    fn forget_connection(&mut self, now: Instant);

    /// Closes the stream, to try again later.
    fn give_up(&mut self, now: Instant, cause: String) {
        self.uplink_mut().give_up(now, cause);
        self.forget_connection(now);
    }

    /// Why nothing may be sent on `port`, if that is known.
    fn port_problem(&self, _port: PortName) -> Option<String> {
        None
    }

    /// The ports that the far end has named.
    fn ports(&self) -> Vec<PortStatus> {
        Vec::new()
    }

    /// Something that the operator should know, though the radio works.
    fn warning(&self) -> Option<String> {
        None
    }

    /// What it may still transmit once the gate has closed. It completes "after a stop, ...".
    fn after_a_stop(&self) -> &'static str;

    fn tick(&mut self, _now: Instant) {}

    fn poll_timeout(&self) -> Option<Instant> {
        None
    }

    /// The next frame for the air. It is asked only while the gate is open.
    fn poll_transmit(&mut self, now: Instant) -> Option<OnAirFrame>;

    /// The longest payload of a UI frame; `None` if it sends none.
    fn longest_ui_payload(&self) -> Option<usize> {
        None
    }

    /// The uplink's UI frames, its gate, or its wish to hear UI frames has changed.
    fn review_ui(&mut self) {}

    /// `None` if it carries no calls.
    fn links(&self) -> Option<&dyn LinkList> {
        None
    }

    fn links_mut(&mut self) -> Option<&mut dyn LinkList> {
        None
    }

    /// Lists a call that has passed every common check.
    fn dial(&mut self, _dial: &Dial) -> Result<LinkId, DialError> {
        Err(DialError::Impossible("this radio carries no calls".into()))
    }

    /// Ends a link or call at once, and reports nothing.
    fn hang_up(&mut self, _now: Instant, _link: LinkId) {}
}
