//! `tx stop`, which must work when little else does.
//!
//! The stop is left on disk first, where a node finds it whether it is running, frozen, starting
//! or down. The node is then asked as well, which works even if the disk does not.

use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::client::Client;
use super::home::Home;
use crate::failure::Failure;
use crate::storage::{Unreached, leave_stop};

/// How long the disk has before the node is asked.
const HEAD_START: Duration = Duration::from_secs(1);
const REQUEST_LIMIT: Duration = Duration::from_secs(2);
const RETRY_FOR: Duration = Duration::from_secs(3);
const RETRY_EVERY: Duration = Duration::from_millis(100);
/// For either job. Only a hung disk takes so long.
const TIME_LIMIT: Duration = Duration::from_secs(8);

/// Gives the gate's state. It fails unless a node has confirmed the stop, since the node that was
/// meant may be running in another directory.
pub(super) fn stop(home: &Home) -> Result<Value, Failure> {
    let hung =
        || Failure::new(format!("the disk that holds {} is not answering", home.path.display()));
    let leaving = in_background(home, |home| leave_stop(&home.path))?;
    let left = leaving.recv_timeout(HEAD_START);
    let asked = in_background(home, ask_node)?.recv_timeout(TIME_LIMIT);
    let asked = asked.unwrap_or_else(|_| Answer::None(hung()));
    let left =
        || left.or_else(|_| leaving.recv_timeout(TIME_LIMIT)).unwrap_or_else(|_| Err(hung()));
    let failure = match asked {
        Answer::Stored(gate) => return Ok(gate),
        Answer::Stopped(gate) => match left() {
            Ok(()) => return Ok(gate),
            Err(why) => format!("transmission is stopped, but a restart may undo that: {why}"),
        },
        Answer::Down => match (home.explain(Unreached::Stopped), left()) {
            (why, Ok(())) => format!("{why}. It will start with transmission stopped"),
            (_, Err(why)) => format!("no node is running, and the stop is not stored: {why}"),
        },
        Answer::None(why) => match left() {
            Ok(()) => format!("{why}. The stop is stored, and it obeys before it next transmits"),
            Err(unstored) => format!("nothing is stopped: {why}. Also, {unstored}"),
        },
    };
    Err(Failure::new(failure))
}

enum Answer {
    Stored(Value),
    /// The gate is closed, but the node has not said that it has stored that.
    Stopped(Value),
    Down,
    None(Failure),
}

fn ask_node(home: &Home) -> Answer {
    let began = Instant::now();
    loop {
        let client = Client::find(&home.path).or_else(|why| match why {
            Unreached::NoToken(_) => Client::find_as_visitor(&home.path),
            other => Err(other),
        });
        let answer = match client {
            Ok(client) => ask(&client.within(REQUEST_LIMIT)),
            Err(Unreached::Stopped) => return Answer::Down,
            Err(Unreached::Starting) => Answer::None(Failure::new("the node is still starting")),
            Err(why) => Answer::None(home.explain(why)),
        };
        if !matches!(answer, Answer::None(_)) || began.elapsed() > RETRY_FOR {
            return answer;
        }
        std::thread::sleep(RETRY_EVERY);
    }
}

/// A node with a slow store, or another token than ours, can still say that it has stopped.
fn ask(client: &Client) -> Answer {
    let why = match client.post("/TxControl/stop", &json!({})) {
        Ok(gate) => return Answer::Stored(gate),
        Err(why) => why,
    };
    let is_closed = |gate: &Value| gate.get("localAllowed") == Some(&Value::Bool(false));
    client
        .get("/TxControl/status")
        .ok()
        .filter(is_closed)
        .map_or(Answer::None(why), Answer::Stopped)
}

fn in_background<T: Send + 'static>(
    home: &Home,
    work: fn(&Home) -> T,
) -> Result<Receiver<T>, Failure> {
    let (home, (reply, outcome)) = (home.clone(), mpsc::channel());
    let started = std::thread::Builder::new().spawn(move || _ = reply.send(work(&home)));
    started.map(|_| outcome).map_err(|why| Failure::new(format!("cannot start a thread: {why}")))
}
