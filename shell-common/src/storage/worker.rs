//! The thread that waits for the disk, so that the reactor never does.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::JoinHandle;

use bytes::Bytes;
use dapps_core::{Batch, Event, LoadId};

use super::stop_marker::StopMarker;
use super::store::{Snapshot, Store};
use super::store_file::{StoreFile, Usable};

type Work = Box<dyn FnOnce(&mut Store, &StoreFile) + Send>;

enum Job {
    Persist(Batch),
    Load(LoadId, Vec<Bytes>),
    Mark(Arc<Marking>),
    ForShell(Work),
    Close,
}

/// Does jobs in the order given. The core bounds how many are out.
pub(crate) struct StoreWorker {
    jobs: mpsc::Sender<Job>,
    thread: JoinHandle<Result<(), String>>,
    marking: Arc<Marking>,
}

struct Marking {
    marker: Mutex<StopMarker>,
    is_stopped: AtomicBool,
}

impl Marking {
    /// Makes the marker show the switch as it is now, so it does not matter who gets here first.
    fn update(&self) {
        let marker = self.marker.lock().unwrap_or_else(PoisonError::into_inner);
        if let Err(error) = marker.set(self.is_stopped.load(SeqCst)) {
            log::warn!("cannot update the file that marks a TX stop: {error}");
        }
    }
}

impl StoreWorker {
    pub fn start(
        mut store: Store,
        file: Arc<StoreFile>,
        marker: StopMarker,
        report: impl Fn(Event) + Send + 'static,
    ) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let thread = std::thread::Builder::new().name("store".into()).spawn(move || {
            for job in queue {
                match job {
                    Job::Persist(batch) => {
                        report(Event::Persisted(file.write(|| store.commit(&batch))))
                    }
                    Job::Load(id, keys) => {
                        report(Event::Loaded(id, read(&mut store, &file, |it| it.load(&keys))))
                    }
                    Job::ForShell(work) => work(&mut store, &file),
                    Job::Close => break,
                    Job::Mark(marking) => marking.update(),
                }
            }
            file.using(|usable| match usable {
                Usable::Fully | Usable::WhileOpen(_) => store.close(),
                Usable::No(why) => {
                    // Even dropping it would write to the file.
                    std::mem::forget(store);
                    Err(why)
                }
            })
        })?;
        let marking = Marking { is_stopped: marker.is_set().into(), marker: marker.into() };
        Ok(Self { jobs, thread, marking: marking.into() })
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

    /// It is done before any later job. A stop does not wait for earlier ones either: they can take
    /// minutes on a failing disk, and the operator may pull the plug.
    pub fn mark_stopped(&self, stopped: bool) {
        let was_stopped = self.marking.is_stopped.swap(stopped, SeqCst);
        if stopped && !was_stopped {
            let marking = self.marking.clone();
            blocking::unblock(move || marking.update()).detach();
        }
        _ = self.jobs.send(Job::Mark(self.marking.clone()));
    }

    /// Runs `then` when the jobs given so far are done.
    pub fn afterwards(&self, then: impl FnOnce() + Send + 'static) {
        _ = self.jobs.send(Job::ForShell(Box::new(|_, _| then())));
    }

    /// Finishes the jobs and closes the file, so that the next start needs no repair.
    pub async fn close(self) -> Result<(), String> {
        _ = self.jobs.send(Job::Close);
        let joined = blocking::unblock(move || self.thread.join()).await;
        joined.unwrap_or_else(|_| Err("its thread failed".into()))
    }
}

fn read<T>(
    store: &mut Store,
    file: &StoreFile,
    work: impl FnOnce(&mut Store) -> Result<T, String>,
) -> Result<T, String> {
    file.using(|usable| match usable {
        Usable::WhileOpen(why) if !store.is_open() => Err(why),
        Usable::Fully | Usable::WhileOpen(_) => work(store),
        Usable::No(why) => Err(why),
    })
}

/// The shell's own way into the store.
#[derive(Clone)]
pub(crate) struct Shelf(mpsc::Sender<Job>);

impl Shelf {
    /// Makes one of the shell's records durable.
    pub async fn put(&self, name: &'static str, text: String) -> Result<(), String> {
        self.ask(move |store, file| file.write(|| store.put_record(name, &text))).await
    }

    pub async fn snapshot(&self) -> Result<Snapshot, String> {
        self.ask(|store, file| read(store, file, Store::snapshot)).await
    }

    async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store, &StoreFile) -> Result<T, String> + Send + 'static,
    ) -> Result<T, String> {
        let (reply, answer) = async_channel::bounded(1);
        _ = self.0.send(Job::ForShell(Box::new(move |store, file| {
            _ = reply.try_send(work(store, file))
        })));
        answer.recv().await.unwrap_or_else(|_| Err("it is closed".into()))
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, Instant};

    use super::*;
    use crate::storage::DataDir;

    #[test]
    fn a_stop_is_marked_while_the_store_is_busy_and_a_resume_clears_it() {
        let directory = tempfile::tempdir().unwrap();
        let data_dir = DataDir::claim(directory.path()).unwrap();
        let store = Store::open(data_dir.store_path(), false).unwrap();
        let file = StoreFile::open(data_dir.store_path()).unwrap().into();
        let worker = StoreWorker::start(store, file, data_dir.stop_marker(), drop).unwrap();
        let (release, busy) = mpsc::channel::<()>();
        worker.afterwards(move || _ = busy.recv());

        worker.mark_stopped(true);
        let began = Instant::now();
        while !data_dir.stop_marker().is_set() {
            assert!(began.elapsed() < Duration::from_secs(60));
            std::thread::yield_now();
        }

        worker.mark_stopped(false);
        drop(release);
        futures_lite::future::block_on(worker.close()).unwrap();
        assert!(!data_dir.stop_marker().is_set());
    }
}
