//! Ends a connection whose client has stopped reading, so that it cannot keep a reply in memory.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use futures_lite::{AsyncRead, AsyncWrite};

use crate::runtime::{Runtime, Sleep, Stream};

/// The longest that a body may stand still, in either direction.
pub(super) const STALL_LIMIT: Duration = Duration::from_secs(30);

pub(super) struct Impatient {
    stream: Box<dyn Stream>,
    runtime: Arc<dyn Runtime>,
    /// Set once it is a WebSocket, where the broker has rules of its own.
    is_upgraded: Arc<AtomicBool>,
    /// Runs while a write waits.
    timer: Option<Sleep>,
}

impl Impatient {
    pub fn new(
        stream: Box<dyn Stream>,
        runtime: Arc<dyn Runtime>,
        is_upgraded: Arc<AtomicBool>,
    ) -> Self {
        Self { stream, runtime, is_upgraded, timer: None }
    }
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, runtime, is_upgraded, timer } = &mut *self;
        let written = Pin::new(stream).poll_write(context, bytes);
        if written.is_ready() || is_upgraded.load(Ordering::Relaxed) {
            *timer = None;
            return written;
        }
        let timer = timer.get_or_insert_with(|| runtime.sleep_until(Instant::now() + STALL_LIMIT));
        ready!(timer.as_mut().poll(context));
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(context)
    }
}
