//! Acting on the peer's batches.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use bytes::Bytes;

use super::inbox::{Answer, Arriving};
use crate::bearer::session::{LocalNode, Phase, Session, SessionEvent};
use crate::model::{Envelope, Instant, Message, MessageId};
use crate::wire::compact::{Batch, BatchError, Record};
use crate::wire::session::{Header, Line};

impl Session {
    pub(in crate::bearer::session) fn on_batch(
        &mut self,
        now: Instant,
        batch: Result<Batch, BatchError>,
        local: &dyn LocalNode,
    ) {
        if let Err(cause) = batch.and_then(|batch| self.read_batch(now, &batch, local)) {
            if self.interruption.is_suspected() {
                return;
            }
            self.events.push_back(SessionEvent::Damaged(cause.to_string()));
            return self.lose_step(now, &cause.to_string());
        }
        self.dismiss_interruption();
        // The next batch may follow with no gap, and what we have to say has waited enough.
        self.clocks.stop_listening();
    }

    fn read_batch(
        &mut self,
        now: Instant,
        batch: &Batch,
        local: &dyn LocalNode,
    ) -> Result<(), BatchError> {
        let Some(compact) = &mut self.compact else { return Ok(()) };
        let mut records = compact.theirs.open(batch)?;
        let mut had_long = false;
        while let Some(compact) = &mut self.compact {
            let Some(record) = compact.theirs.read(&mut records)? else {
                // A file is seldom answered with mail, so its `ack` has nothing to wait for.
                if had_long && !compact.is_receiving() {
                    compact.hurry();
                }
                break;
            };
            self.monitor_record(false, &record);
            had_long |= matches!(record, Record::Piece { .. });
            self.on_record(now, record, local).ok_or(BatchError::Record)?;
        }
        Ok(())
    }

    /// `None` if it makes no sense here.
    fn on_record(&mut self, now: Instant, record: Record, local: &dyn LocalNode) -> Option<()> {
        let compact = self.compact.as_mut()?;
        if !matches!(record, Record::Gossip(_)) {
            (self.clocks.mail_moved, self.clocks.worked) = (now, now);
        }
        match record {
            Record::Ack(count) => {
                compact.unsaid.outbox.acknowledged(count.into(), &mut self.events)?;
                self.progress.moved_mail = true;
            }
            Record::Refuse { for_good, reason } => {
                let verb = if for_good { "no" } else { "error" };
                let answer: String = format!("{verb} {reason}").chars().take(200).collect();
                let words = format!("it answered {answer:?}");
                compact.unsaid.outbox.refused(for_good, words, &mut self.events)?;
                self.progress.moved_mail |= for_good;
            }
            Record::Skip { transfer, offset } => {
                compact.unsaid.outbox.skip(transfer, offset);
                compact.hurry();
            }
            Record::Gossip(text) => {
                if let line @ (Line::Routes | Line::Route(_) | Line::End) =
                    Line::parse(text.as_bytes())
                {
                    self.on_line(now, line, local);
                }
            }
            _ if self.phase == Phase::Quitting => {}
            Record::Begin { .. } if compact.is_receiving() => return None,
            Record::Begin { id, len, envelope, waits } => {
                let arriving = self.begin(now, Header::plain(id, len, envelope), id, local);
                self.announce(arriving, waits)?;
            }
            _ if compact.unsaid.answers.is_full() => return None,
            Record::Whole(envelope, payload) => {
                let (id, len) = (MessageId::of(envelope.salt, &payload), payload.len());
                let mut header = Header::plain(id, len.try_into().ok()?, envelope);
                let screened = self.screen(&mut header, local);
                // An earlier ack was lost with its link, and this one may go the same way.
                let is_resent = screened == Ok(false) && header.envelope.flood_hops().is_none();
                let answer = match screened {
                    Ok(_) => self.store(Message { id, envelope: header.envelope, payload }),
                    Err(answer) => answer,
                };
                self.owe(now, answer, len)?;
                if is_resent {
                    self.hurry();
                }
            }
            Record::Piece { offset, bytes } => {
                if compact.arriving.as_mut()?.extend(offset, &bytes)? {
                    let arriving = compact.arriving.take()?;
                    let len = arriving.len as usize;
                    let answer = self.finish(now, arriving);
                    self.owe(now, answer, len)?;
                }
            }
        }
        Some(())
    }

    /// Whether the message is new, or else its refusal. Its header must survive being written as
    /// a line and read back, as the next hop may need.
    fn screen(&mut self, header: &mut Header, local: &dyn LocalNode) -> Result<bool, Answer> {
        let line = format!("msg {header}");
        let Envelope { destination, origin, stream, .. } = &header.envelope;
        let texts = [Some(destination), origin.as_ref(), stream.as_ref().map(|it| &it.id)];
        let all_words = texts.into_iter().flatten().all(|text| Envelope::is_word(text));
        let reason = match Header::parse(&line) {
            _ if line.len() > self.reader.max_line() => "it is longer than max_header_bytes".into(),
            _ if !all_words => "a field is not a word".into(),
            Err(bad) => bad.cause.to_string(),
            Ok(read_back) => {
                *header = read_back;
                return self.judge(header, local).map_err(|refusal| Answer::refusal(&refusal));
            }
        };
        let complaint = format!("bad header for {}: {reason}", header.id);
        self.events.push_back(SessionEvent::Complaint(complaint));
        Err(Answer::Refused { for_good: false, reason })
    }

    fn begin(
        &mut self,
        now: Instant,
        mut header: Header,
        id: MessageId,
        local: &dyn LocalNode,
    ) -> Arriving {
        let name = (id, header.envelope.salt, header.len);
        let progress = match self.screen(&mut header, local) {
            Ok(true) => {
                let earlier = self.memory.unfinished.take_if(|earlier| earlier.name == name);
                Ok(earlier.map_or_else(Vec::new, |earlier| earlier.start.into()))
            }
            Ok(false) => Err(Answer::Stored),
            Err(answer) => Err(answer),
        };
        Arriving { id, len: header.len, envelope: header.envelope, began: now, progress }
    }

    /// Tells the sender how much it can leave out, if there is any or it `waits` to hear.
    fn announce(&mut self, arriving: Arriving, waits: bool) -> Option<()> {
        let compact = self.compact.as_mut()?;
        compact.transfers_heard = compact.transfers_heard.wrapping_add(1);
        let offset = arriving.progress.as_ref().map_or(arriving.len, |start| start.len() as u32);
        if waits || offset > 0 {
            compact.unsaid.answers.skip(compact.transfers_heard, offset);
        }
        compact.arriving = Some(arriving);
        Some(())
    }

    fn finish(&mut self, now: Instant, arriving: Arriving) -> Answer {
        let Arriving { id, mut envelope, began, progress, .. } = arriving;
        let payload = match progress {
            Ok(payload) => Bytes::from(payload),
            Err(answer) => return answer,
        };
        if MessageId::of(envelope.salt, &payload) != id {
            let reason = format!("the payload of {id} does not match its id");
            self.events.push_back(SessionEvent::Damaged(reason.clone()));
            self.events.push_back(SessionEvent::Complaint(reason.clone()));
            return Answer::Refused { for_good: false, reason };
        }
        // Other mail may have passed it for a long time since its header was written.
        let waited = u32::try_from(now.since(began).as_secs()).unwrap_or(u32::MAX);
        envelope.ttl = envelope.ttl.map(|ttl| ttl.saturating_sub(waited).max(1));
        self.store(Message { id, envelope, payload })
    }

    fn store(&mut self, message: Message) -> Answer {
        Answer::AwaitsStore(self.pass_to_store(message))
    }

    fn owe(&mut self, now: Instant, answer: Answer, len: usize) -> Option<()> {
        let compact = self.compact.as_mut()?;
        compact.unsaid.answers.owe(answer, len);
        compact.turn.rider_came(now);
        Some(())
    }
}
