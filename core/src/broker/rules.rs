//! What the topics under `dapps/` mean, and who may use them.

use alloc::format;
use alloc::string::{String, ToString};
use core::num::NonZeroU32;
use core::str::FromStr;

use super::limits::MAX_NAME_BYTES;
use crate::api::{Refusal, Submission};
use crate::model::{AppName, Callsign, MessageId, NameError};
use crate::wire::mqtt::{self, Publish, Reason, topic};

/// A no, as a client is told it.
#[derive(Clone, Debug)]
pub(super) struct Denial {
    pub reason: Reason,
    pub text: String,
    /// The client must keep the message, so it may not be told a plain yes.
    pub must_be_heard: bool,
}

impl Denial {
    pub fn new(reason: Reason, text: impl Into<String>) -> Self {
        Self { reason, text: text.into(), must_be_heard: false }
    }

    pub fn quota(text: impl Into<String>) -> Self {
        Self { must_be_heard: true, ..Self::new(Reason::QUOTA_EXCEEDED, text) }
    }

    pub fn too_long(reason: Reason, what: &str) -> Self {
        Self::new(reason, format!("a {what} may be at most {MAX_NAME_BYTES} bytes"))
    }

    fn unknown_id() -> Self {
        Self::new(Reason::NOT_AUTHORIZED, "that id is not in this app's inbox")
    }
}

impl From<mqtt::Error> for Denial {
    fn from(error: mqtt::Error) -> Self {
        Self::new(error.reason(), error.to_string())
    }
}

impl From<Refusal> for Denial {
    fn from(refusal: Refusal) -> Self {
        let text = refusal.to_string();
        match refusal {
            Refusal::NotFound => Self::unknown_id(),
            Refusal::TooLarge { .. } | Refusal::LargerThanStore { .. } | Refusal::Full { .. } => {
                Self::quota(text)
            }
            Refusal::Invalid(_) => Self::new(Reason::IMPLEMENTATION_SPECIFIC, text),
            _ => Self { must_be_heard: true, ..Self::new(Reason::IMPLEMENTATION_SPECIFIC, text) },
        }
    }
}

/// What a publish, or a will, asks for.
pub(super) enum Intent {
    /// Ordinary traffic among local clients.
    Relay,
    Submit(Submission),
    Ack(AppName, MessageId),
    Nothing,
}

pub(super) fn is_mail(publish: &Publish) -> bool {
    publish.topic.starts_with("dapps/out/")
}

/// `owner` is the app whose token the client gave, if it needed one.
pub(super) fn intent(publish: &Publish, owner: Option<&AppName>) -> Result<Intent, Denial> {
    let invalid = |text| Denial::new(Reason::TOPIC_NAME_INVALID, text);
    if publish.topic.len() > MAX_NAME_BYTES {
        return Err(Denial::too_long(Reason::TOPIC_NAME_INVALID, "topic"));
    }
    match levels(&publish.topic) {
        [Some("dapps"), Some("out"), Some(app), Some(callsign), None] => {
            let destination = parse(callsign, Reason::TOPIC_NAME_INVALID)?;
            let app = own_app(app, owner, Reason::TOPIC_NAME_INVALID)?;
            submission(app, destination, publish).map(Intent::Submit)
        }
        [Some("dapps"), Some("ack"), Some(app), None, _] => {
            ack(own_app(app, owner, Reason::TOPIC_NAME_INVALID)?, &publish.payload)
        }
        [Some("dapps"), Some("out"), ..] => Err(invalid("use dapps/out/<app>/<callsign>")),
        [Some("dapps"), Some("ack"), ..] => Err(invalid("use dapps/ack/<app>")),
        [Some("dapps"), ..] => {
            let text = "under dapps/, an app may publish only to dapps/out and dapps/ack";
            Err(Denial::new(Reason::NOT_AUTHORIZED, text))
        }
        _ if publish.topic.contains(topic::is_discouraged) => {
            Err(invalid("a topic must not hold a control character"))
        }
        _ => Ok(Intent::Relay),
    }
}

fn submission(
    app: AppName,
    destination: Callsign,
    publish: &Publish,
) -> Result<Submission, Denial> {
    let property = |wanted: &str| {
        let mut user = publish.properties.user.iter();
        user.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.as_str())
    };
    let mut submission = Submission::new(app, destination, publish.payload.clone());
    for option in Submission::OPTIONS {
        // Legacy apps say "no limit" with a TTL of 0 or -1, which only MQTT has ever taken.
        let is_no_limit =
            |text: &&str| option.key == "ttl" && text.parse::<i64>().is_ok_and(|ttl| ttl <= 0);
        if let Some(text) = property(option.property).filter(|text| !is_no_limit(text)) {
            option.set(&mut submission, option.property, text)?;
        }
    }
    if let (None, Some(seconds)) = (submission.ttl, publish.properties.lifetime) {
        let text = "a Message Expiry Interval of 0 leaves no time; for no limit, leave it out";
        let ttl = NonZeroU32::new(seconds.min(Submission::LONGEST_TTL));
        submission.ttl =
            Some(ttl.ok_or_else(|| Denial::new(Reason::IMPLEMENTATION_SPECIFIC, text))?);
    }
    Ok(submission)
}

fn ack(app: AppName, payload: &[u8]) -> Result<Intent, Denial> {
    match str::from_utf8(payload).map_err(|_| Denial::unknown_id())?.trim() {
        "" => Ok(Intent::Nothing),
        id => Ok(Intent::Ack(app, parse(id, Reason::NOT_AUTHORIZED)?)),
    }
}

/// The two topics on which an inbox can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InboxTopic {
    /// Mail stays until its id is published to `dapps/ack/<app>`.
    In,
    /// The PUBACK clears it.
    Take,
}

impl InboxTopic {
    pub fn topic(self, app: &AppName) -> String {
        match self {
            Self::In => format!("dapps/in/{app}"),
            Self::Take => format!("dapps/take/{app}"),
        }
    }
}

/// Checks a filter, and gives the inbox that it names exactly, if it does.
pub(super) fn check_filter(
    filter: &str,
    owner: Option<&AppName>,
) -> Result<Option<(InboxTopic, AppName)>, Denial> {
    if filter.len() > MAX_NAME_BYTES {
        return Err(Denial::too_long(Reason::TOPIC_FILTER_INVALID, "topic filter"));
    }
    let pattern = topic::pattern(filter);
    let [Some("dapps"), Some(kind), app, beyond, _] = levels(pattern) else { return Ok(None) };
    if !is_slot_kind(kind) {
        return Ok(None);
    }
    let named = app.filter(|app| !topic::has_wildcard(app));
    let named = named.map(|app| own_app(app, owner, Reason::TOPIC_FILTER_INVALID)).transpose()?;
    if topic::is_shared(filter) {
        return Err(Denial::new(Reason::SHARED_NOT_SUPPORTED, "an app's topics cannot be shared"));
    }
    match (kind, named.filter(|_| beyond.is_none())) {
        ("in", Some(app)) => Ok(Some((InboxTopic::In, app))),
        ("take", Some(app)) => Ok(Some((InboxTopic::Take, app))),
        ("take", None) => {
            let text = "taking clears mail, so name one app: dapps/take/<app>";
            Err(Denial::new(Reason::TOPIC_FILTER_INVALID, text))
        }
        _ => Ok(None),
    }
}

/// A topic that belongs to one app: `dapps/<kind>/<app>`.
#[derive(Clone, Copy)]
pub(super) struct Slot<'a> {
    kind: &'a str,
    app: &'a str,
}

impl<'a> Slot<'a> {
    pub fn of(name: &'a str) -> Option<Self> {
        let (kind, app) = name.strip_prefix("dapps/")?.split_once('/')?;
        is_slot_kind(kind).then_some(Self { kind, app })
    }

    pub fn is_open_to(self, owner: Option<&AppName>) -> bool {
        owner.is_none_or(|owner| owner.as_str().eq_ignore_ascii_case(self.app))
    }

    /// The topic as `filter` spells it, if `filter` reaches it. App names ignore case, but client
    /// libraries compare what arrives with their own filters.
    pub fn seen_through(self, filter: &str) -> Option<String> {
        if topic::is_shared(filter) || (self.kind == "take" && topic::has_wildcard(filter)) {
            return None;
        }
        let spelt = filter.split('/').nth(2).filter(|app| app.eq_ignore_ascii_case(self.app));
        let name = format!("dapps/{}/{}", self.kind, spelt.unwrap_or(self.app));
        topic::matches(filter, &name).then_some(name)
    }
}

fn is_slot_kind(kind: &str) -> bool {
    matches!(kind, "in" | "take" | "status" | "progress")
}

fn levels(topic: &str) -> [Option<&str>; 5] {
    let mut levels = topic.split('/');
    core::array::from_fn(|_| levels.next())
}

fn parse<T: FromStr<Err = NameError>>(text: &str, if_bad: Reason) -> Result<T, Denial> {
    text.parse().map_err(|error: NameError| Denial::new(if_bad, error.to_string()))
}

fn own_app(name: &str, owner: Option<&AppName>, if_bad: Reason) -> Result<AppName, Denial> {
    let app = parse(name, if_bad)?;
    match owner {
        Some(owner) if *owner != app => {
            Err(Denial::new(Reason::NOT_AUTHORIZED, format!("this token is for {owner} only")))
        }
        _ => Ok(app),
    }
}
