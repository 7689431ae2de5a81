//! What the demo does. Every line that it prints is something that a station reported.

use std::fmt::Display;
use std::time::Duration;

use async_channel::Receiver;
use bytes::Bytes;
use dapps_core::{AppName, MessageId, Notice, Reply, Request, Submission};

use super::{EAST, RELAY, WEST};
use crate::cli::output::say_async;
use crate::driver::NodeHandle;
use crate::failure::Failure;
use crate::station::Station;
use crate::tasks::Tasks;

const STEP_LIMIT: Duration = Duration::from_secs(60);

/// Long enough for mail to have gone through a relay that was not really stopped.
const SILENCE: Duration = Duration::from_millis(1500);

struct Actor<'a> {
    callsign: &'static str,
    node: &'a NodeHandle,
    tasks: &'a Tasks,
    notices: Receiver<Notice>,
    app: AppName,
}

pub(super) async fn tell(tasks: &Tasks, [west, relay, east]: &[Station; 3]) -> Result<(), Failure> {
    let west = Actor::new(WEST, west, tasks).await?;
    let relay = Actor::new(RELAY, relay, tasks).await?;
    let east = Actor::new(EAST, east, tasks).await?;
    say_async("Three stations on this machine. The ends cannot hear each other.\n").await?;
    say_async(format_args!("  {WEST} <--> {RELAY} <--> {EAST}")).await?;

    for (title, from, to, text) in [
        ("1. A message crosses the relay.", &west, &east, "Is the ridge road open?"),
        ("2. The reply comes back.", &east, &west, "Open, but icy at the top."),
    ] {
        say_async(format_args!("\n{title}")).await?;
        let id = from.send(to, text).await?;
        from.hands_over(id, &relay).await?;
        relay.hands_over(id, to).await?;
        to.reads(id, text).await?;
    }

    say_async("\n3. The relay's operator stops its transmitter, and mail waits.").await?;
    relay.ask(Request::SetTxEnabled(false)).await?;
    relay.narrate("transmission is stopped").await?;
    let text = "Setting off now.";
    let id = west.send(&east, text).await?;
    relay.receives(id).await?;
    tasks.sleep(SILENCE).await;
    relay.holds_mail().await?;
    if !east.inbox().await?.is_empty() {
        return Err(Failure::new(format!("mail reached {EAST} through a stopped relay")));
    }

    say_async("\n4. The operator resumes, and after a random pause of up to 5 s the mail arrives.")
        .await?;
    relay.ask(Request::SetTxEnabled(true)).await?;
    relay.narrate("transmission is allowed").await?;
    relay.hands_over(id, &east).await?;
    east.reads(id, text).await?;
    say_async("\nAll three messages arrived.").await
}

impl<'a> Actor<'a> {
    async fn new(
        callsign: &'static str,
        station: &'a Station,
        tasks: &'a Tasks,
    ) -> Result<Self, Failure> {
        let is_hop = |notice: &Notice| {
            matches!(
                notice,
                Notice::Received { .. } | Notice::Forwarded { .. } | Notice::Arrived { .. }
            )
        };
        let (node, app) = (station.node(), "chat".parse().map_err(Failure::new)?);
        Ok(Self { callsign, node, tasks, notices: node.watch(is_hop).await, app })
    }

    async fn narrate(&self, what: impl Display) -> Result<(), Failure> {
        say_async(format_args!("   {}  {what}", self.callsign)).await
    }

    fn fail(&self, what: impl Display) -> Failure {
        Failure::new(format!("the demo failed at {}: {what}", self.callsign))
    }

    async fn ask(&self, request: Request) -> Result<Reply, Failure> {
        self.node.request(request).await.map_err(|refusal| self.fail(refusal))
    }

    async fn send(&self, to: &Self, text: &'static str) -> Result<MessageId, Failure> {
        let destination = to.callsign.parse().map_err(Failure::new)?;
        let submission = Submission::new(self.app.clone(), destination, Bytes::from(text));
        let Reply::Submitted(id) = self.ask(Request::Submit(submission)).await? else {
            return Err(self.fail("the message was given no id"));
        };
        self.narrate(format_args!("an app sends {text:?} to {}@{}", self.app, to.callsign)).await?;
        Ok(id)
    }

    async fn hands_over(&self, id: MessageId, next: &Self) -> Result<(), Failure> {
        let is_it =
            |notice: &Notice| matches!(notice, Notice::Forwarded { id: seen, .. } if *seen == id);
        self.narrate(self.next_notice(format!("forward {id} to {}", next.callsign), is_it).await?)
            .await?;
        next.receives(id).await
    }

    async fn receives(&self, id: MessageId) -> Result<(), Failure> {
        let is_it =
            |notice: &Notice| matches!(notice, Notice::Received { id: seen, .. } if *seen == id);
        self.narrate(self.next_notice(format!("receive {id}"), is_it).await?).await
    }

    async fn next_notice(
        &self,
        task: String,
        is_it: impl Fn(&Notice) -> bool,
    ) -> Result<Notice, Failure> {
        let finding = async {
            loop {
                match self.notices.recv().await {
                    Ok(notice) if !is_it(&notice) => {}
                    outcome => return outcome.ok(),
                }
            }
        };
        if let Some(Some(notice)) = self.tasks.timeout(STEP_LIMIT, finding).await {
            return Ok(notice);
        }
        let gate = self.node.view(|node, now| node.tx_status(now).block_reason).await;
        let reason = gate.ok().flatten().map(|why| format!(" ({why})")).unwrap_or_default();
        Err(self.fail(format!("it did not {task}{reason}")))
    }

    async fn inbox(&self) -> Result<Vec<dapps_core::Delivery>, Failure> {
        let app = self.app.clone();
        match self.ask(Request::Inbox { app, after: 0, max_messages: 10, max_bytes: 4096 }).await? {
            Reply::Inbox(mail) => Ok(mail),
            _ => Err(self.fail("its inbox is unreadable")),
        }
    }

    async fn reads(&self, id: MessageId, text: &str) -> Result<(), Failure> {
        let mut mail = self.inbox().await?;
        if mail.is_empty() {
            let is_it =
                |notice: &Notice| matches!(notice, Notice::Arrived { id: seen, .. } if *seen == id);
            self.next_notice(format!("deliver {id}"), is_it).await?;
            mail = self.inbox().await?;
        }
        match mail.as_slice() {
            [only] if only.id == id && only.payload == text => {
                self.ask(Request::Ack { app: self.app.clone(), id }).await?;
                self.narrate(format_args!("its app reads {text:?} from {}", only.source())).await
            }
            _ => Err(self.fail(format!("its inbox does not hold just {id}"))),
        }
    }

    async fn holds_mail(&self) -> Result<(), Failure> {
        let waiting = self.node.view(|node, now| node.status(now).waiting).await;
        let waiting = waiting.ok().and_then(|waiting| waiting.into_iter().next());
        let mail = waiting.ok_or_else(|| self.fail("no mail is waiting"))?;
        self.narrate(format_args!("holds {} for {}: {}", mail.count, mail.destination, mail.reason))
            .await
    }
}
