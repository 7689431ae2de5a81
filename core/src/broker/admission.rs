//! From CONNECT to CONNACK.

use alloc::boxed::Box;
use alloc::format;
use alloc::string::ToString;
use core::mem;
use core::time::Duration;

use super::connection::Stage;
use super::limits::{MAX_KEEP_ALIVE, MAX_NAME_BYTES, MAX_TOPIC_ALIASES, RECEIVE_MAXIMUM};
use super::message::footprint;
use super::rules::{self, Denial};
use super::session::{LastWill, SessionId, SessionName};
use super::timers::Timer;
use super::{Broker, Grant, Output, Ticket};
use crate::api::{ConnectionId, Refusal};
use crate::wire::mqtt::{Accepted, Connect, Outbound, Reason, Version};

/// A will of this size is taken whatever the state of the shared budget.
const ASSURED_WILL_BYTES: usize = 2048;

/// How the topic of the will of Mosquitto's bridge begins. In MQTT 5 nothing else shows a bridge.
const BRIDGE_WILL_TOPIC: &str = "$SYS/broker/connection/";

impl Broker {
    pub(super) fn greet(&mut self, id: ConnectionId, connect: Box<Connect>) -> Result<(), Denial> {
        let Some(connection) = self.connections.get_mut(&id) else { return Ok(()) };
        connection.writer.agree(&connect);
        check(&connect)?;
        if matches!(connection.stage, Stage::Greeting { needs_token: false }) {
            return self.admit(id, *connect, None);
        }
        let ticket = self.outputs.ticket();
        let (username, password) = (connect.username.clone(), connect.password.clone());
        let address = connection.address;
        connection.stage = Stage::Authenticating(connect);
        self.authenticating.insert(ticket, id);
        self.outputs.push(Output::Authenticate { ticket, address, username, password });
        Ok(())
    }

    pub(super) fn finish_authenticating(&mut self, ticket: Ticket, result: Result<Grant, Refusal>) {
        let Some(id) = self.authenticating.remove(&ticket) else { return };
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let gone = connection.gone;
        let stage = mem::replace(&mut connection.stage, Stage::Greeting { needs_token: true });
        let Stage::Authenticating(connect) = stage else { return };
        let result = result.map_err(|refusal| not_let_in(&refusal, &connect));
        match result.and_then(|grant| self.admit(id, *connect, Some(&grant))) {
            Ok(()) if gone => self.lose(id),
            Ok(()) => self.read_on(id),
            Err(denial) => self.expel(id, &denial),
        }
    }

    fn admit(
        &mut self,
        id: ConnectionId,
        mut connect: Connect,
        grant: Option<&Grant>,
    ) -> Result<(), Denial> {
        let is_nameless = connect.client_id.is_empty();
        if is_nameless {
            connect.client_id = format!("dapps-{:016x}", self.rng.next_u64());
        }
        let owner = grant.map(|grant| grant.app.clone());
        let name = SessionName { owner, client_id: connect.client_id.clone() };
        let will = self.check_will(id, &mut connect, &name)?;
        self.make_way(&name, connect.clean_start)?;

        let session_present = self.sessions.named(&name).is_some();
        let (session_id, session) =
            self.sessions.attach(name, grant, id, self.rng.next_u64() as u16);
        session.expiry = connect.session_expiry;
        session.is_nameless |= is_nameless;
        let is_mosquitto_bridge =
            will.as_ref().is_some_and(|it| it.will.publish.topic.starts_with(BRIDGE_WILL_TOPIC));
        session.will = will;
        self.timers.clear(Timer::Will(session_id));
        self.timers.clear(Timer::Expiry(session_id));
        self.open(id, session_id, &connect, is_mosquitto_bridge);

        let accepted = Accepted {
            session_present,
            assigned_id: is_nameless.then_some(&connect.client_id),
            keep_alive: (connect.keep_alive > MAX_KEEP_ALIVE).then_some(MAX_KEEP_ALIVE),
            receive_maximum: RECEIVE_MAXIMUM,
            max_packet_size: u32::try_from(self.limits.packet_bytes).unwrap_or(u32::MAX),
            topic_alias_maximum: MAX_TOPIC_ALIASES,
        };
        self.answer(id, Outbound::Accepted(accepted), None);
        Ok(())
    }

    /// A will must be something that the client could publish itself.
    fn check_will(
        &self,
        connection: ConnectionId,
        connect: &mut Connect,
        name: &SessionName,
    ) -> Result<Option<Box<LastWill>>, Denial> {
        let Some(will) = connect.will.take() else { return Ok(None) };
        if let Err(denial) = rules::intent(&will.publish, name.owner.as_ref()) {
            let is_v5 = connect.version == Version::V5;
            let reason = if is_v5 { denial.reason } else { Reason::NOT_AUTHORIZED };
            return Err(Denial::new(reason, format!("the will is refused: {}", denial.text)));
        }
        let bytes = footprint(&will.publish);
        if bytes > ASSURED_WILL_BYTES && !self.budgets.registered.has_room_for(bytes) {
            return Err(Denial::quota("there is no room for a will of that size"));
        }
        let _memory = self.budgets.registered.charge(bytes);
        Ok(Some(Box::new(LastWill { will, connection, _memory })))
    }

    /// Makes sure that there is a place for `name`, and that no other connection has its session.
    fn make_way(&mut self, name: &SessionName, clean_start: bool) -> Result<(), Denial> {
        // An ending connection's submits skip back-pressure, so reconnecting must not be a way round it.
        if self.budgets.inbound.used() / 2 > self.budgets.inbound.limit() {
            return Err(Denial::new(Reason::SERVER_BUSY, "too much mail is waiting for the disk"));
        }
        let earlier = self.sessions.named(name);
        let limit = self.limits.connections;
        match earlier.and_then(|session| self.sessions.get(session)?.connection()) {
            Some(rival) => {
                let text = "another connection has taken this client id";
                self.read_to_end(rival);
                self.expel(rival, &Denial::new(Reason::SESSION_TAKEN_OVER, text));
            }
            None if self.sessions.online_count() >= limit => {
                let full = Refusal::Full { limit: "max_app_connections", value: limit as u64 };
                return Err(full.into());
            }
            None => {}
        }
        if let Some(earlier) = earlier.filter(|_| clean_start) {
            self.end_session(earlier);
        }
        Ok(())
    }

    fn open(
        &mut self,
        id: ConnectionId,
        session: SessionId,
        connect: &Connect,
        is_mosquitto_bridge: bool,
    ) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.stage = Stage::Open(session);
        connection.bridge = connect.bridge;
        connection.hears_refusals = connect.version == Version::V5 && !is_mosquitto_bridge;
        // Some libraries ignore Server Keep Alive, so a client is held only to what it asked for.
        connection.patience = Duration::from_millis(u64::from(connect.keep_alive) * 1500);
        match connect.keep_alive {
            0 => self.timers.clear(Timer::Silence(id)),
            _ => self.timers.set(Timer::Silence(id), self.now + connection.patience),
        }
        self.to_serve.insert(session);
    }
}

fn check(connect: &Connect) -> Result<(), Denial> {
    if connect.authentication_method.is_some() {
        let text = "give the app's name and token as user name and password";
        return Err(Denial::new(Reason::BAD_AUTHENTICATION_METHOD, text));
    }
    if connect.client_id.len() > MAX_NAME_BYTES {
        return Err(Denial::too_long(Reason::CLIENT_ID_INVALID, "client id"));
    }
    let may_be_nameless = match connect.version {
        Version::V31 => false,
        Version::V311 => connect.clean_start,
        Version::V5 => true,
    };
    if connect.client_id.is_empty() && !may_be_nameless {
        return Err(Denial::new(Reason::CLIENT_ID_INVALID, "a client id is needed"));
    }
    Ok(())
}

fn not_let_in(refusal: &Refusal, connect: &Connect) -> Denial {
    let reason = match refusal {
        Refusal::Storage(_) | Refusal::Full { .. } | Refusal::ShuttingDown => {
            Reason::SERVER_UNAVAILABLE
        }
        _ => Reason::BAD_CREDENTIALS,
    };
    let text = match refusal {
        Refusal::BadToken if connect.password.as_ref().is_none_or(|it| it.is_empty()) => {
            "it needs a token and gave none: make one with `dapps token add APP`, and give APP as \
             the user name and the token as the password. A page opened from disk or from another \
             site must have one too, or pair by opening the node's /pair?app=APP"
                .into()
        }
        Refusal::BadToken => format!(
            "{refusal} for the app that the user name gives; make one with `dapps token add APP`"
        ),
        _ => refusal.to_string(),
    };
    Denial::new(reason, text)
}
