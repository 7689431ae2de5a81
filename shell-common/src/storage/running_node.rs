//! The files by which commands find the node that runs in a data directory.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::addresses::Addresses;

pub(super) const ADMIN_TOKEN: &str = "admin-token";
/// Locked while a node runs, and not empty once the directory has had a store.
pub(super) const LOCK: &str = "node.lock";
pub(super) const ANNOUNCEMENT: &str = "node.json";

const SHORTEST_ADMIN_TOKEN: usize = 16;

/// Where the running node listens.
#[derive(Serialize, Deserialize)]
pub(crate) struct Announcement {
    #[serde(flatten)]
    pub addresses: Addresses,
    /// HTTP on loopback, if the usual address is one that can go away.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commands: Option<SocketAddr>,
}

/// Why a command cannot talk to a node.
pub(crate) enum Unreached {
    Stopped,
    Starting,
    Unreadable(io::Error),
    NoToken(io::Error),
}

pub(crate) fn find_node(directory: &Path) -> Result<Announcement, Unreached> {
    let if_missing = |meaning, error: io::Error| match error.kind() {
        ErrorKind::NotFound => meaning,
        _ => Unreached::Unreadable(error),
    };
    let lock =
        File::open(directory.join(LOCK)).map_err(|why| if_missing(Unreached::Stopped, why))?;
    // Without a lock the addresses are stale, and the token would go to whoever has the port.
    if lock.try_lock_shared().is_ok() {
        return Err(Unreached::Stopped);
    }
    let text = fs::read(directory.join(ANNOUNCEMENT))
        .map_err(|why| if_missing(Unreached::Starting, why))?;
    serde_json::from_slice(&text).map_err(|why| Unreached::Unreadable(why.into()))
}

pub(crate) fn read_admin_token(directory: &Path) -> io::Result<String> {
    let text = crate::text::decode(fs::read(directory.join(ADMIN_TOKEN))?).unwrap_or_default();
    let token = text.trim();
    if token.len() < SHORTEST_ADMIN_TOKEN || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        let rule = format!("a token needs {SHORTEST_ADMIN_TOKEN} or more printable characters");
        return Err(io::Error::new(ErrorKind::InvalidData, rule));
    }
    Ok(token.into())
}
