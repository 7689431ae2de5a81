//! Numbers our requests, and remembers what each was for.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::time::Duration;

use bytes::Bytes;

use crate::api::{PortName, Secret};
use crate::model::Instant;
use crate::radio::LinkId;
use crate::radio::uplink::Uplink;
use crate::wire::rhp::{self, Code, Control, OnAir};

/// How long a server is taken to go on repeating a call that we gave up.
const STRAY_CALL: Duration = Duration::from_secs(120);
/// Several for each link. Some requests are never answered, so the oldest make room.
const MAX_ASKED: usize = 1024;
const MAX_PORTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Ask {
    LogIn,
    ListenerSocket,
    ListenerBind,
    Listen,
    Open(LinkId),
    Status(LinkId),
    Send(LinkId),
    Ui(UiStep),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum UiStep {
    EarSocket,
    EarBind,
    Socket,
    Bind,
    SendTo,
}

pub(super) struct Server {
    pub uplink: Uplink,
    /// RHPv2 cannot list ports, so these are the ones that have been seen to work.
    ports: BTreeSet<PortName>,
    last_id: u32,
    asked: BTreeMap<u32, Ask>,
}

impl Server {
    pub fn new(uplink: Uplink) -> Self {
        Self { uplink, ports: BTreeSet::new(), last_id: 0, asked: BTreeMap::new() }
    }

    pub fn log_in(&mut self, user: &str, password: &Secret<String>) {
        let request = rhp::log_in(self.number(Some(Ask::LogIn)), user, password);
        self.uplink.log_in(request);
    }

    pub fn ask(&mut self, ask: Ask, request: Control) {
        let bytes = request.encode(self.number(Some(ask)));
        self.uplink.control(bytes);
    }

    /// For a request whose answer does not matter.
    pub fn tell(&mut self, request: Control) {
        let bytes = request.encode(self.number(None));
        self.uplink.control(bytes);
    }

    pub fn on_air(&mut self, ask: Ask, request: OnAir) -> Bytes {
        request.encode(self.number(Some(ask)))
    }

    pub fn note_port(&mut self, port: PortName) {
        if self.ports.len() < MAX_PORTS {
            self.ports.insert(port);
        }
    }

    pub fn ports(&self) -> impl Iterator<Item = PortName> {
        self.ports.iter().copied()
    }

    /// Why something on `port` was refused, in words.
    pub fn explain(&self, code: Code, port: PortName) -> String {
        if code != Code::NO_SUCH_PORT {
            return code.meaning().into();
        }
        let others: Vec<_> =
            self.ports().filter(|it| *it != port).map(|it| it.to_string()).collect();
        let hint = match others.is_empty() {
            true => "give the port's own number or name, as the packet node has it".into(),
            false => format!("ports known to work: {}", others.join(", ")),
        };
        format!("no such radio port as {port}, or its modem is down; {hint}")
    }

    pub fn answered(&mut self, id: u32) -> Option<Ask> {
        self.asked.remove(&id)
    }

    pub fn forget(&mut self, unwanted: impl Fn(Ask) -> bool) {
        self.asked.retain(|_, ask| !unwanted(*ask));
    }

    pub fn forget_requests(&mut self) {
        (self.last_id, self.asked) = Default::default();
    }

    pub fn is_opening(&self) -> bool {
        self.asked.values().any(|ask| matches!(ask, Ask::Open(_)))
    }

    pub fn left_calling(&mut self, now: Instant) {
        self.uplink.left_calling(now + STRAY_CALL);
    }

    fn number(&mut self, ask: Option<Ask>) -> u32 {
        // Servers hold an id in a signed 32-bit number, and 0 may mean none.
        self.last_id = self.last_id % i32::MAX.unsigned_abs() + 1;
        self.asked.extend(ask.map(|ask| (self.last_id, ask)));
        if self.asked.len() > MAX_ASKED {
            self.asked.pop_first();
        }
        self.last_id
    }
}
