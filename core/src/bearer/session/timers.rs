//! Every deadline of a session, worked out from when things last happened.
//!
//! The waits are for 1200 baud and up; a slower link gets some slack on top.

use core::time::Duration;

use super::{CallPurpose, Cause, Compact, Dialect, Failure, Listing, Phase, Session};
use crate::model::{Instant, earliest};

const USUAL_BAUD: u32 = 1200;
/// A frame each way, and each sent twice.
const SLACK_BYTES: usize = 4 * 276;
const PROMPT_WAIT: Duration = Duration::from_secs(10);
/// For an answer to a question. Also for the prompt of a classic callee, which would hang up on
/// the greeting that we send when no prompt comes.
const REPLY_WAIT: Duration = Duration::from_secs(30);
const CROWDED_WAIT: Duration = Duration::from_secs(150);
/// The most that text other than DAPPS can add to a wait, with four slacks: kilobytes of banner.
const LONGEST_BANNER: Duration = Duration::from_secs(60);
/// What each line of an answer to `routes` or `peers` adds to the limit on the whole.
const LISTED_LINE_WAIT: Duration = Duration::from_secs(2);
/// For the rest of a payload, after words in it that look like an interruption.
const INTERRUPTION_WAIT: Duration = Duration::from_secs(2);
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
/// A legacy node waits 180 s from when it queued its mail or last had a line from us, however
/// long its own payloads take and whatever the speed. This leaves time for our turn to come.
const ANSWER_WITHIN: Duration = Duration::from_secs(120);
/// With no answer to give by then, we repeat our `exchange` line, which restarts its wait. It is
/// a little longer than one part takes at 300 baud.
const REASSURE_AFTER: Duration = Duration::from_secs(145);
/// With the TX gate closed, a session is kept for what the peer may be about to send. Our modem
/// acknowledges whatever comes, so nothing that the peer says makes this longer.
const MUTED_LIMIT: Duration = Duration::from_secs(20);
/// Only hanging up makes the modem drop what it has queued, and stop answering the peer's bursts.
const MUTED_LIMIT_WHILE_BUSY: Duration = Duration::from_secs(1);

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
    Reassure,
    BelieveInterruption,
    HangUp,
    AbandonScript,
    Fail(Cause),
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
                Timer::Reassure => {
                    self.output.line(&self.ours);
                    self.clocks.stop_listening();
                }
                Timer::BelieveInterruption => self.believe_interruption(now),
                Timer::AbandonScript => {
                    self.abort(Failure::new(Cause::ScriptTimedOut { step: self.script_step() }))
                }
                Timer::Fail(cause) => self.abort(Failure::new(self.with_stray_text(cause))),
            }
        }
    }

    /// How much longer than at 1200 baud a turn of this link can take.
    pub(super) fn slack(&self) -> Duration {
        transit(SLACK_BYTES, self.baud).saturating_sub(transit(SLACK_BYTES, USUAL_BAUD))
    }

    /// The longest payload that can go now. Nothing can come between its bytes, so on a slow link
    /// it would keep our answers from a legacy node that is sending too.
    pub(super) fn longest_payload(&self) -> usize {
        match self.has_legacy_exchange_peer() && self.inbound.expects_long() {
            true => ANSWER_WITHIN.as_secs() as usize * (self.baud as usize / 8) / 2,
            false => usize::MAX,
        }
    }

    fn has_legacy_exchange_peer(&self) -> bool {
        self.is_established() && self.peer_runs_our_software() == Some(false)
    }

    fn timers(&self) -> [Option<(Instant, Timer)>; 9] {
        let (clocks, slack) = (&self.clocks, self.slack());
        let only = |timer| [timer, None, None, None, None, None, None, None, None];
        if self.phase == Phase::Ended {
            return only(None);
        }
        if let Some(since) = clocks.muted_since {
            return only(Some((self.muted_hang_up(since), Timer::HangUp)));
        }
        if let Phase::Scripting(script) = &self.phase {
            let deadline = self.while_text_comes(clocks.entered, script.wait());
            return only(Some((deadline, Timer::AbandonScript)));
        }
        if self.interruption.is_suspected() {
            let deadline = clocks.heard + INTERRUPTION_WAIT + slack / 4;
            return only(Some((deadline, Timer::BelieveInterruption)));
        }
        let give_up = |cause| if self.dialled { Timer::Fail(cause) } else { Timer::HangUp };
        let silence = SILENCE_LIMIT.max(self.hold() + REPLY_WAIT) + slack;
        // Our long list of routes keeps the peer silent, but our prodding must not excuse it.
        let listed = if self.is_established() { clocks.heard } else { clocks.spoke };
        let last_sound = clocks.heard.max(clocks.mail_moved).max(listed);
        let unanswered_at = clocks.mail_moved + SILENCE_LIMIT + slack;
        let awaits_answer = self.is_established() && self.has_mail_out() && self.output.is_empty();
        let last_sign = clocks.heard.max(clocks.mail_moved).max(clocks.nudged);
        let keeps_peer_waiting =
            self.has_legacy_exchange_peer() && self.reader.in_payload() && self.output.is_empty();
        let stop_listening_at = |since: Instant| {
            (since + LONGEST_LISTEN).min(clocks.peer_waits_since() + ANSWER_WITHIN)
        };
        [
            self.phase_timer(),
            self.has_mail_out().then_some((unanswered_at, Timer::Fail(Cause::MailUnanswered))),
            Some((last_sound + silence, give_up(Cause::FellSilent))),
            Some((clocks.worked + LONGEST_SESSION + silence, give_up(Cause::Babbles))),
            (self.dialled && !clocks.retiring)
                .then_some((clocks.started + LONGEST_SESSION, Timer::Retire)),
            clocks.listening_since.map(|since| (stop_listening_at(since), Timer::StopListening)),
            self.compact.as_ref().and_then(|it| Some((it.deadline(clocks.heard)?, Timer::Speak))),
            awaits_answer.then_some((last_sign + NUDGE_WAIT + slack, Timer::Nudge)),
            keeps_peer_waiting
                .then_some((clocks.peer_waits_since() + REASSURE_AFTER, Timer::Reassure)),
        ]
    }

    /// The end of a `wait` that began at `since`, and begins again whenever text comes.
    fn while_text_comes(&self, since: Instant, wait: Duration) -> Instant {
        let slack = self.slack();
        let renewed = since.max(self.clocks.heard).min(since + LONGEST_BANNER + slack * 4);
        (if self.progress.heard_binary { since } else { renewed }) + wait + slack
    }

    fn muted_hang_up(&self, since: Instant) -> Instant {
        let busy = self.has_mail_out() || self.inbound.expects_long() || self.is_amid_batches();
        since + if busy { MUTED_LIMIT_WHILE_BUSY } else { MUTED_LIMIT }
    }

    fn phase_timer(&self) -> Option<(Instant, Timer)> {
        let (clocks, slack) = (&self.clocks, self.slack());
        let last_sound = clocks.entered.max(clocks.spoke).max(clocks.heard);
        let other_text = self.progress.stray_text.is_some() || self.reader.is_mid_piece();
        Some(match self.phase {
            Phase::AwaitingPrompt | Phase::Serving if self.awaits_dapps() && other_text => {
                // Half a greeting looks like other text, and on a weak link the rest can be late.
                let wait =
                    if self.progress.stray_text.is_some() { PROMPT_WAIT } else { REPLY_WAIT };
                (self.while_text_comes(clocks.entered, wait), Timer::Fail(Cause::NoPrompt))
            }
            Phase::AwaitingPrompt if self.memory.dialect == Some(Dialect::Classic) => {
                (clocks.entered + REPLY_WAIT + slack, Timer::Greet)
            }
            Phase::AwaitingPrompt => (clocks.entered + PROMPT_WAIT + slack, Timer::Greet),
            Phase::Serving if self.awaits_dapps() => {
                // A node that has answered before is more likely held up by a crowded channel than
                // gone, and hanging up would only have the greetings sent again.
                let wait = if self.memory.dialect.is_some() { CROWDED_WAIT } else { REPLY_WAIT };
                (last_sound + wait + slack, Timer::Fail(Cause::NothingAnswered))
            }
            Phase::Asking => {
                let listed = self.listing.as_ref().map_or(0, Listing::len) as u32;
                let limit = clocks.entered + SILENCE_LIMIT + LISTED_LINE_WAIT * listed;
                (
                    (last_sound + REPLY_WAIT).min(limit) + slack,
                    Timer::Fail(Cause::QuestionUnanswered),
                )
            }
            Phase::Established if self.dialled && self.is_idle() => {
                let lingers = self.progress.purpose == CallPurpose::Mail;
                let hold = if lingers { self.hold() } else { Duration::ZERO };
                let since = clocks.entered.max(clocks.mail_moved);
                // Half a line may be the header of a message, and our question may be half answered.
                let is_hearing = self.reader.is_mid_piece()
                    || self.listing.as_ref().is_some_and(|listing| listing.len() > 0);
                let least = match is_hearing {
                    true => self.while_text_comes(since, LEAST_HOLD),
                    false => since + LEAST_HOLD + slack,
                };
                (least.max(since + hold), Timer::Quit)
            }
            Phase::Quitting => (clocks.entered.max(clocks.spoke) + BYE_WAIT + slack, Timer::HangUp),
            Phase::Closing(_) => {
                (clocks.entered.max(clocks.spoke) + REPLY_WAIT + slack, Timer::HangUp)
            }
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

fn transit(bytes: usize, baud: u32) -> Duration {
    Duration::from_millis(bytes as u64 * 8000 / u64::from(baud.max(1)))
}
