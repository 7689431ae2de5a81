//! One station's tasks, which end together.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_channel::{Receiver, Sender, WeakSender};
use futures_lite::future::or;

use crate::runtime::{Runtime, Sleep};

/// Starts tasks and timers.
#[derive(Clone)]
pub(crate) struct Tasks {
    pub runtime: Arc<dyn Runtime>,
    running: WeakSender<Infallible>,
    cancelled: Receiver<Infallible>,
}

/// Cancels every task when it is dropped.
pub(crate) struct TaskOwner {
    tasks: Tasks,
    running: Sender<Infallible>,
    all_ended: Receiver<Infallible>,
    _cancel: Sender<Infallible>,
}

impl TaskOwner {
    pub fn new(runtime: Arc<dyn Runtime>) -> Self {
        let (running, all_ended) = async_channel::bounded(1);
        let (_cancel, cancelled) = async_channel::bounded(1);
        let tasks = Tasks { runtime, running: running.downgrade(), cancelled };
        Self { tasks, running, all_ended, _cancel }
    }

    pub fn tasks(&self) -> &Tasks {
        &self.tasks
    }

    /// Gives the tasks `grace` to write their last bytes.
    pub async fn finish(self, grace: Duration) {
        drop(self.running);
        self.tasks.timeout(grace, self.all_ended.recv()).await;
    }
}

impl Tasks {
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let Some(running) = self.running.upgrade() else { return };
        let cancelled = self.cancelled.clone();
        // Boxed first, so that the wrapper does not hold a second copy of a large future.
        let task = Box::pin(task);
        self.runtime.spawn(Box::pin(async move {
            or(task, async { _ = cancelled.recv().await }).await;
            drop(running);
        }));
    }

    /// Runs `work` to its end even if whoever asked goes away. `None` if the station stops first.
    pub async fn see_through<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Option<T> {
        let (reply, answer) = async_channel::bounded(1);
        self.spawn(async move { _ = reply.try_send(work.await) });
        answer.recv().await.ok()
    }

    pub fn sleep(&self, span: Duration) -> Sleep {
        match Instant::now().checked_add(span) {
            Some(deadline) => self.runtime.sleep_until(deadline),
            None => Box::pin(std::future::pending()),
        }
    }

    /// `None` if `work` takes longer than `limit`.
    pub async fn timeout<T>(&self, limit: Duration, work: impl Future<Output = T>) -> Option<T> {
        unless(self.sleep(limit), work).await
    }
}

/// The result of `work`, or `None` if `interruption` comes first.
pub(crate) async fn unless<T>(
    interruption: impl Future,
    work: impl Future<Output = T>,
) -> Option<T> {
    or(async { Some(work.await) }, async {
        interruption.await;
        None
    })
    .await
}
