//! Ends a connection whose client has stopped reading, so that it cannot keep a reply in memory.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_lite::{AsyncRead, AsyncWrite};

use crate::runtime::{Sleep, Stream};

/// The longest that a body may stand still, in either direction.
pub(crate) const STALL_LIMIT: Duration = Duration::from_secs(30);

/// A full socket often has a little room again soon after, too little to wake its writer. Were
/// that found only at the limit, it would pass for progress, and double the limit.
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

type Alarms = Box<dyn Fn(Duration) -> Sleep + Send>;

pub(crate) struct StallLimited {
    stream: Box<dyn Stream>,
    sleep: Alarms,
    /// Set once it is a WebSocket, where the broker has rules of its own.
    is_upgraded: Arc<AtomicBool>,
    /// Runs while a write waits.
    timer: Option<Sleep>,
    stalled_for: Duration,
}

impl StallLimited {
    pub fn new(
        stream: Box<dyn Stream>,
        sleep: impl Fn(Duration) -> Sleep + Send + 'static,
        is_upgraded: Arc<AtomicBool>,
    ) -> Self {
        Self {
            stream,
            sleep: Box::new(sleep),
            is_upgraded,
            timer: None,
            stalled_for: Duration::ZERO,
        }
    }
}

impl AsyncRead for StallLimited {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_read(context, into)
    }
}

impl AsyncWrite for StallLimited {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { stream, sleep, is_upgraded, timer, stalled_for } = &mut *self;
        let written = Pin::new(stream).poll_write(context, bytes);
        if written.is_ready() || is_upgraded.load(Ordering::Relaxed) {
            (*timer, *stalled_for) = (None, Duration::ZERO);
            return written;
        }
        while *stalled_for < STALL_LIMIT {
            ready!(timer.get_or_insert_with(|| sleep(RETRY_INTERVAL)).as_mut().poll(context));
            (*timer, *stalled_for) = (None, *stalled_for + RETRY_INTERVAL);
        }
        Poll::Ready(Err(io::ErrorKind::TimedOut.into()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(context)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;
    use std::future::poll_fn;
    use std::pin::pin;
    use std::sync::Mutex;
    use std::task::Waker;

    use futures_lite::AsyncWriteExt;

    use super::*;

    #[derive(Default)]
    struct Clock {
        now: Duration,
        alarm: Duration,
    }

    /// Has room for one more byte at each of the times, and tells nobody.
    struct Socket(Arc<Mutex<Clock>>, VecDeque<Duration>);

    impl AsyncWrite for Socket {
        fn poll_write(
            mut self: Pin<&mut Self>,
            _: &mut Context<'_>,
            _: &[u8],
        ) -> Poll<io::Result<usize>> {
            let now = self.0.lock().unwrap().now;
            self.1.pop_front_if(|at| *at <= now).map_or(Poll::Pending, |_| Poll::Ready(Ok(1)))
        }

        fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }

        fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
            Poll::Ready(Ok(()))
        }
    }

    impl AsyncRead for Socket {
        fn poll_read(
            self: Pin<&mut Self>,
            _: &mut Context<'_>,
            _: &mut [u8],
        ) -> Poll<io::Result<usize>> {
            Poll::Pending
        }
    }

    /// Writes four bytes, woken only by timers. Says whether they all went, and at what second.
    fn write_with_room_at(seconds: &[u64]) -> (bool, u64) {
        let clock = Arc::new(Mutex::new(Clock::default()));
        let socket =
            Socket(clock.clone(), seconds.iter().map(|&s| Duration::from_secs(s)).collect());
        let timers = clock.clone();
        let sleep = move |span| -> Sleep {
            let (clock, due) = (timers.clone(), timers.lock().unwrap().now + span);
            clock.lock().unwrap().alarm = due;
            Box::pin(poll_fn(move |_| {
                if clock.lock().unwrap().now >= due { Poll::Ready(()) } else { Poll::Pending }
            }))
        };
        let mut stream = StallLimited::new(Box::new(socket), sleep, Arc::default());
        let mut writing = pin!(stream.write_all(b"mail"));
        loop {
            let outcome = writing.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            let mut clock = clock.lock().unwrap();
            match outcome {
                Poll::Ready(outcome) => return (outcome.is_ok(), clock.now.as_secs()),
                Poll::Pending => clock.now = clock.alarm,
            }
        }
    }

    #[test]
    fn a_client_that_reads_nothing_is_cut_off_at_the_limit() {
        assert_eq!(write_with_room_at(&[0]), (false, 30));
    }

    #[test]
    fn room_that_the_system_finds_unannounced_does_not_double_the_limit() {
        assert_eq!(write_with_room_at(&[0, 1]), (false, 32));
    }

    #[test]
    fn a_client_that_is_only_slow_is_waited_for() {
        assert_eq!(write_with_room_at(&[0, 28, 56, 84]), (true, 84));
    }
}
