//! The thread that waits for the disk, so that the reactor never does.

use std::io;
use std::sync::mpsc;
use std::thread::JoinHandle;

use bytes::Bytes;
use dapps_core::{Batch, Event, LoadId};

use super::{Snapshot, StopMarker, Store};

enum Job {
    Persist(Batch),
    Load(LoadId, Vec<Bytes>),
    MarkStopped(bool),
    ForShell(Box<dyn FnOnce(&mut Store) + Send>),
    Close,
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
                    Job::ForShell(work) => work(&mut store),
                    Job::Close => break,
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

    pub fn shelf(&self) -> Shelf {
        Shelf(self.jobs.clone())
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
        _ = self.jobs.send(Job::Close);
        let joined = blocking::unblock(move || self.thread.join()).await;
        joined.unwrap_or_else(|_| Err("its thread failed".into()))
    }
}

/// The shell's own way into the store.
#[derive(Clone)]
pub(crate) struct Shelf(mpsc::Sender<Job>);

impl Shelf {
    /// Makes one of the shell's records durable.
    pub async fn put(&self, name: &'static str, text: String) -> Result<(), String> {
        self.ask(move |store| store.put_record(name, &text)).await
    }

    pub async fn snapshot(&self) -> Result<Snapshot, String> {
        self.ask(Store::snapshot).await
    }

    async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> Result<T, String> + Send + 'static,
    ) -> Result<T, String> {
        let (reply, answer) = async_channel::bounded(1);
        _ = self.0.send(Job::ForShell(Box::new(move |store| _ = reply.try_send(work(store)))));
        answer.recv().await.unwrap_or_else(|_| Err("it is closed".into()))
    }
}
