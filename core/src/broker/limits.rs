//! Every bound of the broker. `docs/mqtt.md` lists those that a client can meet.

use core::time::Duration;

use crate::api::Config;
use crate::wire::mqtt::MAX_PACKET_BYTES;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

pub(super) const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
pub(super) const MAX_CONNECT_BYTES: usize = 128 * KIB;
/// Sockets let in past the limit, so that they can be told of it or take a session over.
pub(super) const SPARE_CONNECTIONS: usize = 64;
/// The longest keep-alive that we agree to, in seconds. Proxies drop quieter WebSockets.
pub(super) const MAX_KEEP_ALIVE: u16 = 60;
/// A client id, a topic or a filter.
pub(super) const MAX_NAME_BYTES: usize = KIB;
/// In each direction.
pub(super) const MAX_TOPIC_ALIASES: u16 = 16;

/// One client's publishes that await our answer. They can all share one commit.
pub(super) const RECEIVE_MAXIMUM: u16 = 1024;
/// MQTT 3 cannot be told of a limit on unreleased QoS 2 publishes, so it gets a wider one.
pub(super) const MAX_UNRELEASED_V3: usize = 8192;
pub(super) const MAX_UNSETTLED_BYTES: usize = 4 * MIB;
/// A client that we hang up on, so that it sends a refused publish again, is served until it has
/// been quiet this long. Its other mail must get through, and it may be emptying a full store.
pub(super) const QUIET_BEFORE_CLOSING: Duration = Duration::from_millis(500);
pub(super) const LONGEST_BEFORE_CLOSING: Duration = Duration::from_secs(5);
/// Our messages that await one client's answer.
pub(super) const MAX_IN_FLIGHT: u16 = 128;

/// What a connection may hold in each buffer whatever the state of the shared budgets.
pub(super) const ALLOWANCE: usize = 64 * KIB;
/// While others wait for memory, whoever holds some must move an allowance in this time.
pub(super) const STALL_TIMEOUT: Duration = Duration::from_secs(5);
/// A guess at the memory that keeping anything takes, besides its text and payload.
pub(super) const OVERHEAD: usize = 256;

/// A fetch may bring a message of the greatest size, so few run at once.
pub(super) const MAX_FETCHES: usize = 8;
pub(super) const FETCH_BYTES: usize = 256 * KIB;
pub(super) const REFETCH_DELAY: Duration = Duration::from_secs(2);
/// Inboxes that one session follows at once through wildcards.
pub(super) const MAX_FEEDS: usize = 512;

pub(super) const MAX_OFFLINE_SESSIONS: usize = 1024;
pub(super) const MAX_SESSION_QUEUE_BYTES: usize = 8 * MIB;
pub(super) const MAX_SUBSCRIPTIONS: usize = 256;
/// The subscriptions that a session may have whatever the state of the shared budget.
pub(super) const ASSURED_SUBSCRIPTIONS: usize = 8;
/// All subscriptions and wills.
pub(super) const MAX_REGISTERED_BYTES: usize = 8 * MIB;
pub(super) const MAX_RETAINED_BYTES: usize = 4 * MIB;

/// The bounds that follow from the settings.
pub(super) struct Limits {
    pub connections: usize,
    pub packet_bytes: usize,
    /// The size of each budget that has to hold whole messages.
    pub buffer_bytes: usize,
}

impl Limits {
    pub fn new(config: &Config) -> Self {
        let with_headers = (config.max_message_bytes as usize).saturating_add(ALLOWANCE);
        let packet_bytes = with_headers.min(MAX_PACKET_BYTES);
        Self {
            connections: config.max_app_connections as usize,
            packet_bytes,
            buffer_bytes: (3 * packet_bytes).max(16 * MIB),
        }
    }
}
