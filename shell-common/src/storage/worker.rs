//! The thread that waits for the disk, so that the reactor never does.

use std::io;
use std::sync::mpsc;
use std::thread::JoinHandle;

use bytes::Bytes;
use dapps_core::{Batch, Event, LoadId};

use super::{StopMarker, Store};

enum Job {
    Persist(Batch),
    Load(LoadId, Vec<Bytes>),
    MarkStopped(bool),
}

/// Does jobs in the order given. The core bounds how many are out.
pub(crate) struct StoreWorker {
    jobs: mpsc::Sender<Job>,
    thread: JoinHandle<Result<(), String>>,
}

impl StoreWorker {
    pub fn start(
        mut store: Store,
        marker: StopMarker,
        report: impl Fn(Event) + Send + 'static,
    ) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let thread = std::thread::Builder::new().name("store".into()).spawn(move || {
            for job in queue {
                match job {
                    Job::Persist(batch) => report(Event::Persisted(store.commit(&batch))),
                    Job::Load(id, keys) => report(Event::Loaded(id, store.load(&keys))),
                    Job::MarkStopped(stopped) => {
                        if let Err(error) = marker.set(stopped) {
                            log::warn!("cannot update the file that marks a TX stop: {error}");
                        }
                    }
                }
            }
            store.close()
        })?;
        Ok(Self { jobs, thread })
    }

    pub fn persist(&self, batch: Batch) {
        _ = self.jobs.send(Job::Persist(batch));
    }

    pub fn load(&self, id: LoadId, keys: Vec<Bytes>) {
        _ = self.jobs.send(Job::Load(id, keys));
    }

    pub fn mark_stopped(&self, stopped: bool) {
        _ = self.jobs.send(Job::MarkStopped(stopped));
    }

    /// Finishes the jobs and closes the file, so that the next start needs no repair.
    pub async fn close(self) -> Result<(), String> {
        drop(self.jobs);
        let joined = blocking::unblock(move || self.thread.join()).await;
        joined.unwrap_or_else(|_| Err("its thread failed".into()))
    }
}
