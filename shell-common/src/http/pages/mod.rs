//! The pages. maud escapes everything put into them.
//!
//! A page is whole as it comes from here. `live.js` then fetches it again whenever the node says
//! that something changed, and copies over the elements marked `data-live`. Forms and buttons name
//! a route in `data-request`, and `actions.js` sends it what a client of the API would.

pub(super) mod apps_dir;
mod assets;
mod chart;
mod diagnostics;
mod dialogs;
mod discovery;
mod frame;
mod home;
mod login;
mod manual;
mod map;
mod messages;
mod moved;
mod neighbour;
mod pair;
mod parts;
mod radios;
mod reference;
mod settings;
mod setup;
mod tokens;
mod topology;

pub(super) use self::assets::asset;
pub(super) use self::diagnostics::diagnostics;
pub(super) use self::home::home;
pub(super) use self::login::{login, login_by_password, login_link, logout, not_logged_in};
pub(super) use self::messages::messages;
pub(super) use self::moved::moved;
pub(super) use self::pair::{ask_to_pair, pair};
pub(super) use self::reference::reference;
pub(super) use self::settings::settings;
pub(super) use self::tokens::tokens;
pub(super) use self::topology::topology;
