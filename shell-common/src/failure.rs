//! Why a command could not do its job.

use std::fmt::Display;
use std::io;

/// One line for the operator, and the exit code that goes with it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    code: u8,
    message: String,
}

impl Failure {
    /// Trying again may help.
    pub(crate) fn new(message: impl Display) -> Self {
        Self { code: 1, message: message.to_string() }
    }

    /// The command line is wrong.
    pub(crate) fn usage(message: impl Display) -> Self {
        Self { code: 2, message: message.to_string() }
    }

    /// The operator must change something, so a service manager should not try again.
    pub(crate) fn settings(message: impl Display) -> Self {
        Self { code: 78, message: message.to_string() }
    }

    /// 2 for bad usage, 78 for settings that cannot work, otherwise 1.
    pub fn exit_code(&self) -> u8 {
        self.code
    }
}

/// Whether the system was only short of something, so that starting again may work.
pub(crate) fn may_pass(error: &io::Error) -> bool {
    #[cfg(unix)]
    {
        use rustix::io::Errno;
        let shortages = [Errno::MFILE, Errno::NFILE, Errno::NOBUFS, Errno::NOLCK];
        let disk_away = [Errno::IO, Errno::NODEV, Errno::NOTCONN, Errno::STALE];
        let code = Errno::from_io_error(error);
        if code.is_some_and(|code| shortages.contains(&code) || disk_away.contains(&code)) {
            return true;
        }
    }
    matches!(error.kind(), io::ErrorKind::OutOfMemory | io::ErrorKind::AddrNotAvailable)
}
