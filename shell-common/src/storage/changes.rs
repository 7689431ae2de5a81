//! Tells when files come or go in the data directory, so that an idle node need not keep looking.

use std::path::Path;

use async_channel::Receiver;

/// Where the system cannot tell, it stays silent.
pub(crate) struct DirectoryChanges {
    changed: Receiver<()>,
    #[cfg(target_os = "linux")]
    watch: Option<linux::Watch>,
}

impl DirectoryChanges {
    pub fn new() -> Self {
        let (_tell, changed) = async_channel::bounded(1);
        Self {
            changed,
            #[cfg(target_os = "linux")]
            watch: linux::Watch::start(_tell)
                .inspect_err(|error| log::debug!("cannot watch the data directory: {error}"))
                .ok(),
        }
    }

    /// Call it again whenever another directory may have taken the name.
    pub fn follow(&self, _directory: &Path) {
        #[cfg(target_os = "linux")]
        self.watch.iter().for_each(|watch| watch.follow(_directory));
    }

    pub async fn next(&self) {
        if self.changed.recv().await.is_err() {
            std::future::pending().await
        }
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::io::{self, PipeWriter};
    use std::os::fd::OwnedFd;
    use std::path::Path;

    use async_channel::Sender;
    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
    use rustix::io::{Errno, read};

    pub struct Watch {
        inotify: OwnedFd,
        /// Dropping it ends the thread.
        _wanted: PipeWriter,
    }

    impl Watch {
        pub fn start(tell: Sender<()>) -> io::Result<Self> {
            let inotify = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
            let (events, (unwanted, _wanted)) = (inotify.try_clone()?, io::pipe()?);
            std::thread::Builder::new().name("changes".into()).spawn(move || {
                let mut both =
                    [PollFd::new(&events, PollFlags::IN), PollFd::new(&unwanted, PollFlags::IN)];
                while matches!(poll(&mut both, None), Ok(_) | Err(Errno::INTR))
                    && both.last().is_some_and(|unwanted| unwanted.revents().is_empty())
                {
                    if read(&events, &mut [0; 1024]).is_ok() {
                        _ = tell.try_send(());
                    }
                }
            })?;
            Ok(Self { inotify, _wanted })
        }

        pub fn follow(&self, directory: &Path) {
            let files = WatchFlags::CREATE | WatchFlags::DELETE | WatchFlags::MOVE;
            let itself = WatchFlags::DELETE_SELF | WatchFlags::MOVE_SELF;
            _ = inotify::add_watch(&self.inotify, directory, files | itself);
        }
    }
}
