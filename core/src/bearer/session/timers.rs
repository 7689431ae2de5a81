//! Every deadline of a session, worked out from when things last happened.

use core::time::Duration;

use super::{CallPurpose, Compact, Dialect, Failure, Phase, Session};
use crate::model::{Instant, earliest};

const PROMPT_WAIT: Duration = Duration::from_secs(10);
/// For an answer to a question. Also for the prompt of a classic callee, which would hang up on
/// the greeting that we send when no prompt comes.
const REPLY_WAIT: Duration = Duration::from_secs(30);
const BYE_WAIT: Duration = Duration::from_secs(10);
const LEAST_HOLD: Duration = Duration::from_secs(10);
const SILENCE_LIMIT: Duration = Duration::from_secs(180);
/// A modem that has only been receiving can take minutes to repeat a lost frame, as Dire Wolf 1.6
/// does. The frame that answers a `ping` shows the gap, and our modem then asks for it. This
/// wait is longer than our last burst and the time for which a peer holds back its answer.
const NUDGE_WAIT: Duration = Duration::from_secs(40);
const LONGEST_SESSION: Duration = Duration::from_secs(30 * 60);
/// Writing while a payload comes in breaks weak links, but the peer's patience has an end too.
const LONGEST_LISTEN: Duration = Duration::from_secs(60);
/// With the TX gate closed, a session is kept for what the peer may be about to send. Our modem
/// acknowledges whatever comes, so nothing that the peer says makes this longer.
const MUTED_LIMIT: Duration = Duration::from_secs(20);
/// Only hanging up makes the modem drop what it has queued, and stop answering the peer's bursts.
const MUTED_LIMIT_WHILE_BUSY: Duration = Duration::from_secs(1);

pub(super) struct Clocks {
    started: Instant,
    /// When the present phase began.
    pub entered: Instant,
    pub heard: Instant,
    pub spoke: Instant,
    /// When a header, payload or answer last went either way.
    pub mail_moved: Instant,
    /// The session is old, and ends once its window is empty.
    pub retiring: bool,
    listening_since: Option<Instant>,
    listened_enough: bool,
    nudged: Instant,
    muted_since: Option<Instant>,
}

impl Clocks {
    pub fn new(now: Instant) -> Self {
        Self {
            started: now,
            entered: now,
            heard: now,
            spoke: now,
            mail_moved: now,
            retiring: false,
            listening_since: None,
            listened_enough: false,
            nudged: now,
            muted_since: None,
        }
    }

    /// Whether to hold back our words, given that they `would_interrupt` the peer.
    pub fn keeps_quiet(&mut self, now: Instant, would_interrupt: bool) -> bool {
        if !would_interrupt {
            self.listening_since = None;
            self.listened_enough = false;
        } else if !self.listened_enough {
            self.listening_since.get_or_insert(now);
        }
        self.listening_since.is_some()
    }

    pub fn stop_listening(&mut self) {
        self.listening_since = None;
        self.listened_enough = true;
    }
}

enum Timer {
    /// No prompt came: the peer may have called us at the same moment.
    Greet,
    Quit,
    Retire,
    StopListening,
    /// What was waiting to share a transmission has waited enough.
    Speak,
    /// The answer to our mail is overdue.
    Nudge,
    HangUp,
    Fail(&'static str),
}

impl Session {
    /// While the TX gate is closed, nobody can be expected to answer us, so the usual timers stop.
    pub fn set_muted(&mut self, now: Instant, muted: bool) {
        let clocks = &mut self.clocks;
        if muted {
            clocks.muted_since.get_or_insert(now);
            self.progress.was_muted = true;
        } else if clocks.muted_since.take().is_some() {
            (clocks.entered, clocks.heard, clocks.mail_moved) = (now, now, now);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest(self.timers().map(|timer| timer.map(|(at, _)| at)))
    }

    pub fn tick(&mut self, now: Instant) {
        while let Some((_, timer)) = self.timers().into_iter().flatten().find(|(at, _)| *at <= now)
        {
            match timer {
                Timer::Greet => self.greet(now, false),
                Timer::Quit => self.quit(now),
                Timer::Retire => self.clocks.retiring = true,
                Timer::StopListening => self.clocks.stop_listening(),
                Timer::Speak => self.hurry(),
                Timer::Nudge => {
                    self.clocks.nudged = now;
                    self.ping();
                }
                Timer::HangUp => match &self.phase {
                    Phase::Closing(failure) => self.end(false, failure.clone()),
                    _ => self.end(false, None),
                },
                Timer::Fail(cause) => self.abort(match &self.phase {
                    Phase::Scripting(script) => script.failure(cause),
                    _ => Failure::new(self.with_stray_text(cause)),
                }),
            }
        }
    }

    fn timers(&self) -> [Option<(Instant, Timer)>; 7] {
        let clocks = &self.clocks;
        let only = |timer| [timer, None, None, None, None, None, None];
        if self.phase == Phase::Ended {
            return only(None);
        }
        if let Some(since) = clocks.muted_since {
            return only(Some((self.muted_hang_up(since), Timer::HangUp)));
        }
        if let Phase::Scripting(script) = &self.phase {
            let deadline = script.deadline(clocks.entered);
            return only(deadline.map(|at| (at, Timer::Fail("time ran out"))));
        }
        let silence = SILENCE_LIMIT.max(self.hold() + REPLY_WAIT);
        let silent = if self.dialled { Timer::Fail("it fell silent") } else { Timer::HangUp };
        let unanswered = Timer::Fail("it does not answer our mail");
        let awaits_answer = self.is_established() && self.has_mail_out() && self.output.is_empty();
        let last_sign = clocks.heard.max(clocks.mail_moved).max(clocks.nudged);
        [
            self.phase_timer(),
            self.has_mail_out().then_some((clocks.mail_moved + SILENCE_LIMIT, unanswered)),
            Some((clocks.heard.max(clocks.mail_moved) + silence, silent)),
            (self.dialled && !clocks.retiring)
                .then_some((clocks.started + LONGEST_SESSION, Timer::Retire)),
            clocks.listening_since.map(|since| (since + LONGEST_LISTEN, Timer::StopListening)),
            self.compact.as_ref().and_then(|it| Some((it.deadline(clocks.heard)?, Timer::Speak))),
            awaits_answer.then_some((last_sign + NUDGE_WAIT, Timer::Nudge)),
        ]
    }

    fn muted_hang_up(&self, since: Instant) -> Instant {
        let busy = self.has_mail_out() || self.inbound.expects_long() || self.is_amid_batches();
        since + if busy { MUTED_LIMIT_WHILE_BUSY } else { MUTED_LIMIT }
    }

    fn phase_timer(&self) -> Option<(Instant, Timer)> {
        let clocks = &self.clocks;
        let last_sound = clocks.entered.max(clocks.spoke).max(clocks.heard);
        let other_text = self.progress.stray_text.is_some() || self.reader.is_mid_piece();
        Some(match self.phase {
            Phase::AwaitingPrompt | Phase::Serving if self.awaits_dapps() && other_text => {
                // Half a greeting looks like other text, and on a weak link the rest can be late.
                let wait =
                    if self.progress.stray_text.is_some() { PROMPT_WAIT } else { REPLY_WAIT };
                (clocks.entered + wait, Timer::Fail("no DAPPS prompt came"))
            }
            Phase::AwaitingPrompt if self.memory.dialect == Some(Dialect::Classic) => {
                (clocks.entered + REPLY_WAIT, Timer::Greet)
            }
            Phase::AwaitingPrompt => (clocks.entered + PROMPT_WAIT, Timer::Greet),
            Phase::Serving if self.awaits_dapps() => {
                (last_sound + REPLY_WAIT, Timer::Fail("the link came up, but nothing answered"))
            }
            Phase::Asking => (
                (last_sound + REPLY_WAIT).min(clocks.entered + SILENCE_LIMIT),
                Timer::Fail("it did not answer our question"),
            ),
            Phase::Established if self.dialled && self.is_idle() => {
                let hold = if self.progress.purpose == CallPurpose::Mail {
                    self.hold().max(LEAST_HOLD)
                } else {
                    LEAST_HOLD
                };
                (clocks.entered.max(clocks.mail_moved) + hold, Timer::Quit)
            }
            Phase::Quitting => (clocks.entered.max(clocks.spoke) + BYE_WAIT, Timer::HangUp),
            Phase::Closing(_) => (clocks.entered.max(clocks.spoke) + REPLY_WAIT, Timer::HangUp),
            _ => return None,
        })
    }

    pub(super) fn hold(&self) -> Duration {
        let theirs = self.theirs.as_ref().map_or(0, |rules| rules.hold);
        Duration::from_secs(self.ours.hold.min(theirs).into())
    }

    fn is_idle(&self) -> bool {
        !self.has_mail_out()
            && !self.is_amid_batches()
            && self.inbound.is_idle()
            && self.output.is_empty()
    }

    /// Part of a batch, or of a long message that comes in batches, has arrived.
    fn is_amid_batches(&self) -> bool {
        self.reader.in_batch() || self.compact.as_deref().is_some_and(Compact::is_receiving)
    }
}
