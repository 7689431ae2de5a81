//! How other tasks and threads reach the driver.

use std::convert::Infallible;
use std::net::IpAddr;

use async_channel::{Receiver, Sender};
use dapps_core::{ConnectionId, Event, Node, Notice, Now, RadioName, Refusal, Reply, Request};

use super::queues::{AppConnection, Udp};

/// When this many inputs wait, sockets are left unread.
const INPUT_QUEUE: usize = 256;

/// A watcher that falls this far behind misses notices.
const NOTICE_QUEUE: usize = 32;

/// The same, for one that shows every line to a person.
const FEED_QUEUE: usize = 256;

type Look = Box<dyn FnOnce(&Node, Now) + Send>;

pub(super) enum Input {
    Event(Event),
    /// From a radio's connection attempt with this number, which the core may since have given up.
    PacketNode(RadioName, u64, Event),
    AppConnected {
        connection: ConnectionId,
        address: IpAddr,
        needs_token: bool,
        ends: AppConnection,
    },
    /// From a connection that the core may since have closed.
    App(ConnectionId, Event),
    Request(Request, Sender<Result<Reply, Refusal>>),
    View(Look),
    Watch(Watcher),
    /// To be closed when the core next handles an event.
    AwaitChange(Sender<Infallible>),
    ReplaceUdp(Option<Udp>),
    Recheck,
}

/// The driver's end.
pub(crate) struct Inputs(pub(super) Receiver<Input>);

impl Drop for Inputs {
    // Unread inputs hold reply channels, whose other ends would wait for ever.
    fn drop(&mut self) {
        self.0.close();
        while self.0.try_recv().is_ok() {}
    }
}

pub(super) struct Watcher {
    wants: Box<dyn Fn(&Notice) -> bool + Send>,
    notices: Sender<Notice>,
    /// It needs the core to describe its sessions.
    pub monitors: bool,
}

impl Watcher {
    pub fn is_wanted(&self) -> bool {
        !self.notices.is_closed()
    }

    pub fn offer(&self, notice: &Notice) {
        if self.is_wanted() && (self.wants)(notice) {
            _ = self.notices.try_send(notice.clone());
        }
    }
}

/// Everyone else's end.
#[derive(Clone)]
pub(crate) struct NodeHandle(Sender<Input>);

impl NodeHandle {
    pub fn new() -> (Self, Inputs) {
        let (sender, receiver) = async_channel::bounded(INPUT_QUEUE);
        (Self(sender), Inputs(receiver))
    }

    pub async fn request(&self, request: Request) -> Result<Reply, Refusal> {
        let (reply, answer) = async_channel::bounded(1);
        self.send(Input::Request(request, reply)).await;
        answer.recv().await.unwrap_or(Err(Refusal::ShuttingDown))
    }

    /// Puts a request ahead of everything else. For use before the driver runs.
    pub fn request_first(&self, request: Request) {
        let (reply, _) = async_channel::bounded(1);
        _ = self.0.try_send(Input::Request(request, reply));
    }

    /// Runs `look` in the driver's task, so it must be quick.
    pub async fn view<T: Send + 'static>(
        &self,
        look: impl FnOnce(&Node, Now) -> T + Send + 'static,
    ) -> Result<T, Refusal> {
        let (reply, answer) = async_channel::bounded(1);
        self.send(Input::View(Box::new(move |node, now| _ = reply.try_send(look(node, now)))))
            .await;
        answer.recv().await.map_err(|_| Refusal::ShuttingDown)
    }

    /// The notices that `wants` picks, from now until the node stops.
    pub async fn watch(
        &self,
        wants: impl Fn(&Notice) -> bool + Send + 'static,
    ) -> Receiver<Notice> {
        let (notices, receiver) = async_channel::bounded(NOTICE_QUEUE);
        self.send(Input::Watch(Watcher { wants: Box::new(wants), notices, monitors: false })).await;
        receiver
    }

    /// Like [`watch`](Self::watch), with more room. If it `monitors`, the core adds what is said
    /// in sessions for as long as the receiver is kept.
    pub async fn feed(&self, wants: fn(&Notice) -> bool, monitors: bool) -> Receiver<Notice> {
        let (notices, receiver) = async_channel::bounded(FEED_QUEUE);
        self.send(Input::Watch(Watcher { wants: Box::new(wants), notices, monitors })).await;
        receiver
    }

    /// A channel that closes when something next happens to the node.
    pub async fn next_change(&self) -> Receiver<Infallible> {
        let (sender, receiver) = async_channel::bounded(1);
        self.send(Input::AwaitChange(sender)).await;
        receiver
    }

    pub async fn replace_udp(&self, socket: Option<Udp>) {
        self.send(Input::ReplaceUdp(socket)).await;
    }

    /// Has the driver look at the time, the stop marker and its groups, any of which may have
    /// changed without waking it.
    pub async fn recheck(&self) {
        self.send(Input::Recheck).await;
    }

    pub async fn report(&self, event: Event) {
        self.send(Input::Event(event)).await;
    }

    pub fn report_from_thread(&self, event: Event) {
        _ = self.0.send_blocking(Input::Event(event));
    }

    /// Makes the driver end without waiting for the core.
    pub fn abandon(&self) {
        self.0.close();
    }

    pub fn is_stopped(&self) -> bool {
        self.0.is_closed()
    }

    /// Ends when the driver has.
    pub async fn stopped(&self) {
        self.0.closed().await;
    }

    pub(super) async fn send(&self, input: Input) {
        _ = self.0.send(input).await;
    }
}
