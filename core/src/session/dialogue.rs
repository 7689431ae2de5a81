//! Who says what and when: greetings, finding out the peer's dialect, and commands.
//!
//! Existing nodes speak one of two dialects behind the same prompt. A classic callee hangs up on
//! `exchange`, and a classic caller fails if `exchange` follows the prompt. So we put ours before
//! the prompt when we answer, and when we call we send it only after seeing the peer's.

use alloc::string::String;
use alloc::vec::Vec;
use core::mem;

use super::reader::Piece;
use super::{Desk, Dialect, Failure, Phase, Session, SessionEvent};
use crate::model::{Instant, MessageId};
use crate::wire::session::{Answer, Line, PROMPT, Rules};

const HELP: &str =
    "This is a DAPPS node, which passes messages for apps. Commands: help, peers, routes, quit.";
const MAX_TAGS: usize = 8;
const MAX_ROUTE_LINES: usize = 1024;

impl Session {
    pub(super) fn greet(&mut self, now: Instant, prompt_first: bool) {
        if prompt_first {
            self.output.line(PROMPT);
            self.output.line(&self.ours);
        } else {
            self.output.line(&self.ours);
            self.output.line(PROMPT);
            self.progress.repeat_exchange = true;
        }
        self.enter(now, Phase::Serving);
    }

    pub(super) fn on_piece(&mut self, now: Instant, piece: Piece, desk: &impl Desk) {
        match piece {
            Piece::Payload(wire) => self.on_payload(now, wire),
            Piece::Overlong(start) => {
                let id = match Line::parse(&start) {
                    Line::Offer(header) | Line::Inline(header) => {
                        header.map_or_else(|bad| bad.id, |h| Some(h.id))
                    }
                    _ => None,
                };
                self.on_overlong_line(now, id);
            }
            Piece::Line(text) => {
                let line = Line::parse(&text);
                if self.awaits_dapps() && !shows_dapps(&line, &self.phase) {
                    self.progress.stray_text =
                        Some(String::from_utf8_lossy(&text).chars().take(80).collect());
                    return;
                }
                self.progress.heard_dapps = true;
                self.progress.stray_text = None;
                self.on_line(now, line, desk);
            }
        }
    }

    /// We called, and what answered may yet turn out to be a banner or another service.
    pub(super) fn awaits_dapps(&self) -> bool {
        self.dialled && (self.phase == Phase::AwaitingPrompt || !self.progress.heard_dapps)
    }

    fn on_line(&mut self, now: Instant, line: Line, desk: &impl Desk) {
        if matches!(line, Line::Offer(_) | Line::Inline(_) | Line::Data(_) | Line::Answer(..)) {
            self.clocks.mail_moved = now;
            if self.phase == Phase::AwaitingPrompt {
                // The peer is carrying on a session that we have lost; a new tag restarts it.
                self.output.line(&self.ours);
                self.enter(now, Phase::Serving);
            }
        }
        match (line, &mut self.phase) {
            (Line::Exchange(_), Phase::Quitting) => {}
            (Line::Exchange(rules), _) => self.on_exchange(now, rules),
            (Line::Bye, Phase::Quitting) => self.end(false, None),
            (Line::Quit, Phase::Quitting) => self.close(now, "bye", None),
            (Line::Quit | Line::Bye, _) => {
                self.close(now, "bye", self.fruitless("it quit before taking any mail"))
            }
            (Line::Answer(answer, id, reason), _) => self.on_answer(now, answer, id, &reason),
            (_, Phase::HandingOver(_)) => {
                self.window.defer_all("it did not collect it", &mut self.events)
            }

            (Line::Offer(header), _) => {
                self.note_classic();
                self.on_offer(now, header, desk);
            }
            (Line::Inline(header), _) => self.on_inline(now, header, desk),
            (Line::Data(id), _) => self.on_data(now, id),

            (Line::Prompt, Phase::AwaitingPrompt | Phase::Collecting) => {
                self.enter(now, Phase::Leading)
            }
            (Line::Route(route), Phase::AskingRoutes(routes)) if routes.len() < MAX_ROUTE_LINES => {
                routes.push(route)
            }
            (Line::End | Line::Eh, Phase::AskingRoutes(routes)) => {
                self.events.push_back(SessionEvent::Routes(mem::take(routes)));
                self.progress.answered = true;
                self.enter(now, Phase::Leading);
            }
            (Line::Ping(token), Phase::Established) => {
                self.output.line(format_args!("pong {token}"))
            }
            (Line::Unknown { ignorable: false } | Line::Eh, Phase::Established) => {
                self.lose_step(now, "a line is not part of the protocol");
            }
            (line, Phase::Serving) => self.serve(now, line, desk),
            _ => {}
        }
    }

    fn serve(&mut self, now: Instant, line: Line, desk: &impl Desk) {
        match line {
            Line::Help => self.output.line(HELP),
            Line::Peers => self.list(desk.peers()),
            Line::Routes => self.list(desk.routes(&self.peer)),
            Line::Collect(only) => {
                self.note_classic();
                self.enter(now, Phase::HandingOver(only));
            }
            Line::Prompt => {}
            _ => self.close(now, "eh?", self.fruitless("it sent a line that we do not know")),
        }
    }

    fn list(&mut self, lines: Vec<impl core::fmt::Display>) {
        lines.into_iter().for_each(|line| self.output.line(line));
        self.output.line("end");
    }

    /// Mail is moving without an `exchange`. If one does come, it corrects this.
    fn note_classic(&mut self) {
        if self.theirs.is_none() {
            self.memory.dialect = Some(Dialect::Classic);
        }
    }

    fn on_exchange(&mut self, now: Instant, rules: Rules) {
        self.clocks.mail_moved = now;
        self.memory.dialect = Some(Dialect::Exchange);
        let is_new_tag = !self.tags.contains(&rules.tag);
        if is_new_tag {
            self.tags.truncate(MAX_TAGS - 1);
            self.tags.push_front(rules.tag.clone());
        }
        match self.phase {
            Phase::Established if is_new_tag => {
                self.output.drop_item();
                self.output.line(&self.ours);
                self.window.restart();
                self.inbound.forget_offers();
            }
            Phase::Serving | Phase::HandingOver(_) => {
                // A path through other nodes can change the SSID that we see.
                if let Some(node) =
                    rules.node.as_ref().filter(|node| node.base() == self.peer.base())
                    && !self.dialled
                {
                    self.peer = node.clone();
                }
                if self.progress.repeat_exchange {
                    self.output.line(&self.ours);
                }
                self.enter(now, Phase::Established);
            }
            _ => {}
        }
        self.theirs = Some(rules);
    }

    fn on_answer(&mut self, now: Instant, answer: Answer, id: Option<String>, reason: &str) {
        let Some(id) = id else {
            match self.phase {
                Phase::Established => self.lose_step(now, "an answer has no readable id"),
                Phase::Leading | Phase::HandingOver(_) => {
                    self.window.defer_all("it refused the offer", &mut self.events)
                }
                _ => {}
            }
            return;
        };
        // A classic collector's `no` only means that it could not read the offer.
        let refusals_bind = !matches!(self.phase, Phase::HandingOver(_));
        let Ok(id) = id.parse::<MessageId>() else { return };
        if self.window.answered((answer, id, reason), refusals_bind, &mut self.events) {
            self.progress.answered = true;
            self.progress.moved_mail |= matches!(answer, Answer::Ack | Answer::No);
            self.note_classic();
        }
    }

    /// As caller, once everything that has arrived is read and it held the peer's `exchange`.
    pub(super) fn open_exchange(&mut self, now: Instant) {
        if self.theirs.is_none()
            || !matches!(self.phase, Phase::AwaitingPrompt | Phase::Leading | Phase::Collecting)
        {
            return;
        }
        // Without a prompt the peer is a caller too, and would not answer `routes`.
        if self.phase == Phase::Leading && self.progress.ask_routes && self.window.is_empty() {
            return self.ask_routes(now);
        }
        self.output.line(&self.ours);
        self.enter(now, Phase::Established);
    }

    fn ask_routes(&mut self, now: Instant) {
        self.progress.ask_routes = false;
        self.output.line("routes");
        self.enter(now, Phase::AskingRoutes(Vec::new()));
    }

    /// What to do when no mail of ours is waiting or unanswered.
    pub(super) fn next_move(&mut self, now: Instant) {
        if !self.window.is_empty() || !self.output.is_empty() {
            return;
        }
        match self.phase {
            Phase::HandingOver(_) => {
                self.output.line(PROMPT);
                self.enter(now, Phase::Serving);
            }
            Phase::Leading | Phase::Established if self.window.has_given_up() => {
                self.close(now, "quit", Some(Failure::new("it keeps refusing our mail")));
            }
            // Both dialects serve `routes`, so its answer also tells them apart.
            Phase::Leading if self.progress.ask_routes || !self.progress.answered => {
                self.ask_routes(now)
            }
            Phase::Leading if !self.progress.collected => {
                self.progress.collected = true;
                self.output.line("rev");
                self.enter(now, Phase::Collecting);
            }
            Phase::Leading => self.quit(now),
            Phase::Established if self.clocks.retiring && !self.reader.is_mid_piece() => {
                self.quit(now)
            }
            _ => {}
        }
    }
}

fn shows_dapps(line: &Line, phase: &Phase) -> bool {
    match line {
        Line::Prompt | Line::Exchange(_) | Line::Offer(Ok(_)) | Line::Inline(Ok(_)) => true,
        Line::Answer(_, Some(id), _) => id.parse::<MessageId>().is_ok(),
        // A classic caller whose call crossed ours, now that it has our prompt.
        Line::Collect(_) | Line::Routes | Line::Peers => *phase == Phase::Serving,
        _ => false,
    }
}
