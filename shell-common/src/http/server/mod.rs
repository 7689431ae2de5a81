//! The HTTP server and its doors: connections, who is let in, and how requests are read and
//! answered. It knows no route; it is given a table of them.

pub(super) mod admin;
pub(super) mod budget;
pub(super) mod connections;
pub(super) mod doors;
pub(super) mod headers;
pub(super) mod input;
pub(crate) mod password;
pub(super) mod reply;
pub(super) mod router;
pub(super) mod site;
mod small_frames;
mod stall;
pub(super) mod visitor;
pub(super) mod websocket;
