//! What a shell says to the node, and what it hears back.

mod command;
mod config;
mod discovery;
mod event;
mod notice;
mod operator;
mod radio;
mod request;
mod script;
mod secret;
mod storage;
mod submission_options;
mod view;

pub use command::{Command, Target, Transmission};
pub use config::{Config, Link, Neighbour, PacketNode, Route};
pub use discovery::{
    Channel, DiscoveryConfig, DiscoveryCounters, DiscoveryStatus, HeardPeer, LinkClass, Medium,
    PolledNode, ProbeStrategy, ProbedNode, Round,
};
pub use event::{ConnectionId, Event};
pub use notice::{Level, Notice};
pub use operator::{
    Action, Activity, MailPage, MailQuery, MailRow, OpenSession, Queue, RecentEvent, StalledStream,
    Total, Traffic,
};
pub use radio::{Endpoint, PortName, PortSettings, Radio, RadioName, RadioPort};
pub use request::{Delivery, Refusal, Reply, Request, RequestId, Submission};
pub(crate) use script::ScriptStep;
pub use script::{ConnectScript, ScriptError};
pub use secret::Secret;
pub use storage::{Batch, LoadId, Table, Write};
pub use submission_options::SubmissionOption;
pub(crate) use view::Progress;
pub use view::{
    Airtime, AuditRow, DropRecord, KillSwitchStatus, MailState, MailStatus, NeighbourStatus,
    PacketNodeStatus, PortStatus, RouteCandidate, RouteInfo, Status, TokenInfo, TxStatus, Waiting,
};
