//! Who says what and when: greetings, finding out the peer's dialect, and commands.
//!
//! Legacy nodes speak one of two dialects behind the same prompt. A classic callee hangs up on
//! `exchange`, and a classic caller fails if `exchange` follows the prompt. So we put ours before
//! the prompt when we answer, and when we call we send it only after seeing the peer's.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::fmt::Display;

use super::ending::SHOWN_CHARS;
use super::person::HELP;
use super::reader::Piece;
use super::{
    CallPurpose, Cause, Dialect, Failure, Listing, LocalNode, Phase, Session, SessionEvent,
};
use crate::model::{Instant, MessageId};
use crate::wire::session::{Answer, Line, PROMPT, RouteLine, Rules};

const MAX_TAGS: usize = 8;
const MAX_LISTED: usize = 1024;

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

    /// The bearer knows that the peer dialled too, so there is no prompt to wait for.
    pub fn crossed(&mut self, now: Instant) {
        if self.phase == Phase::AwaitingPrompt {
            self.greet(now, false);
        }
    }

    pub(super) fn on_piece(&mut self, now: Instant, piece: Piece, local: &dyn LocalNode) {
        match &piece {
            Piece::Line(text) | Piece::Overlong(text) => self.monitor_lines(false, text),
            Piece::Payload(wire) => self.monitor_payload(false, wire.len()),
            Piece::Batch(_) => {}
        }
        match piece {
            Piece::Payload(wire) => self.on_payload(now, wire),
            Piece::Batch(batch) => self.on_batch(now, batch, local),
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
                if self.heed_node_reply(&text) || self.answer_person(now, &text, &line) {
                    return;
                }
                // A node that took our greeting for part of a payload.
                let is_out_of_step = text == b"quit" && self.phase == Phase::Serving;
                if self.awaits_dapps() && !shows_dapps(&line, &self.phase) && !is_out_of_step {
                    let shown = self.secrets.hide(&text).chars().take(SHOWN_CHARS).collect();
                    self.progress.stray_text = Some(shown);
                    self.progress.heard_binary |= is_binary(&text);
                    return;
                }
                self.progress.heard_dapps = true;
                self.progress.stray_text = None;
                self.on_line(now, line, local);
            }
        }
    }

    /// Mail before any prompt is from a session that we have lost. A new tag restarts it.
    pub(super) fn restart_lost_session(&mut self, now: Instant) {
        if self.phase == Phase::AwaitingPrompt {
            self.output.line(&self.ours);
            self.enter(now, Phase::Serving);
        }
    }

    /// We called, and what answered may yet turn out to be a banner or another service.
    pub(super) fn awaits_dapps(&self) -> bool {
        self.dialled && (self.phase == Phase::AwaitingPrompt || !self.progress.heard_dapps)
    }

    pub(super) fn on_line(&mut self, now: Instant, line: Line, local: &dyn LocalNode) {
        if matches!(line, Line::Offer(_) | Line::Inline(_) | Line::Data(_) | Line::Answer(..)) {
            self.clocks.mail_moved = now;
            self.restart_lost_session(now);
        }
        match (line, &self.phase) {
            (Line::Exchange(_), Phase::Quitting) => {}
            (Line::Exchange(rules), _) => self.on_exchange(now, rules),
            (Line::Bye, Phase::Quitting) => self.end(false, None),
            (Line::Quit, Phase::Quitting) => self.close(now, "bye", None),
            (Line::Quit | Line::Bye, _) => self.on_quit(now),
            (Line::Answer(answer, id, reason), _) => self.on_answer(now, answer, id, &reason),
            (_, Phase::HandingOver(_)) => {
                self.window.defer_all("it did not collect it", &mut self.events)
            }

            (Line::Offer(header), _) => {
                self.note_classic();
                self.on_offer(now, header, local);
            }
            (Line::Inline(header), _) => self.on_inline(now, header, local),
            (Line::Data(id), _) => self.on_data(now, id),

            (Line::Prompt, Phase::AwaitingPrompt | Phase::Collecting) => {
                self.enter(now, Phase::Leading)
            }
            // It greeted us, so it had not seen our `exchange`.
            (Line::Prompt, Phase::Established) => self.repeat_exchange(),
            (line @ (Line::Route(_) | Line::Peer(_) | Line::End), _)
            | (line @ Line::Eh, Phase::Asking)
                if self.listing.is_some() =>
            {
                self.on_listing(now, line)
            }
            (Line::Routes, Phase::Established)
                if self.peer_runs_our_software() == Some(true) && !self.progress.gossiped =>
            {
                self.gossip(now, local)
            }
            (Line::Pong, Phase::Established) => self.events.push_back(SessionEvent::Pong),
            (Line::Ping(token), Phase::Established) => {
                self.output.line(format_args!("pong {token}"))
            }
            (Line::Unknown { ignorable: false } | Line::Eh, Phase::Established) => {
                self.lose_step(now, "a line is not part of the protocol");
            }
            (line, Phase::Serving) => self.serve(now, line, local),
            _ => {}
        }
    }

    fn serve(&mut self, now: Instant, line: Line, local: &dyn LocalNode) {
        match line {
            Line::Help => self.output.line(HELP),
            Line::Peers => self.list(local.peers()),
            Line::Routes if self.memory.dialect == Some(Dialect::Classic) => {
                self.list(by_base(local.routes(&self.peer)))
            }
            Line::Routes => self.list(local.routes(&self.peer)),
            Line::Collect(only) => {
                self.note_classic();
                self.enter(now, Phase::HandingOver(only));
            }
            Line::Prompt => {}
            _ => self.close(now, "eh?", self.fruitless(Cause::UnknownLine)),
        }
    }

    fn list(&mut self, lines: Vec<impl Display>) {
        first_bytes_of(lines, self.longest_list).for_each(|line| self.output.line(line));
        self.output.line("end");
    }

    fn gossip(&mut self, now: Instant, local: &dyn LocalNode) {
        self.progress.gossiped = true;
        let routes = local.routes(&self.peer);
        let Some(compact) = &mut self.compact else { return self.list(routes) };
        first_bytes_of(routes, self.longest_list).for_each(|route| compact.gossip(now, route));
        compact.gossip(now, "end");
    }

    /// A caller that asks for routes gives its own as well, or the callee's question would need a
    /// turn for its answer.
    pub(super) fn volunteer_routes(&mut self, now: Instant, local: &dyn LocalNode) {
        let asking = matches!(self.listing, Some(Listing::Routes(_)));
        if self.dialled && asking && self.compact.is_some() && !self.progress.gossiped {
            self.gossip(now, local);
        }
    }

    fn repeat_exchange(&mut self) {
        if core::mem::take(&mut self.progress.repeat_exchange) {
            self.output.line(&self.ours);
        }
    }

    fn on_listing(&mut self, now: Instant, line: Line) {
        match (line, &mut self.listing) {
            (Line::Route(route), Some(Listing::Routes(routes))) if routes.len() < MAX_LISTED => {
                routes.push(route)
            }
            (Line::Peer(peer), Some(Listing::Peers(peers))) if peers.len() < MAX_LISTED => {
                peers.push(peer)
            }
            (Line::End | Line::Eh, listing) => {
                self.events.extend(listing.take().map(|listing| match listing {
                    Listing::Routes(routes) => SessionEvent::Routes(routes),
                    Listing::Peers(peers) => SessionEvent::Peers(peers),
                }));
                self.progress.answered = true;
                self.compact.iter_mut().for_each(|compact| compact.withdraw_question());
                match (&self.phase, self.progress.purpose) {
                    (Phase::Asking, CallPurpose::Probe) => self.quit(now),
                    (Phase::Asking, _) => self.enter(now, Phase::Leading),
                    _ => {}
                }
            }
            _ => {}
        }
    }

    /// Mail is moving without an `exchange`. If one does come, it corrects this.
    fn note_classic(&mut self) {
        if self.theirs.is_none() {
            self.memory.dialect = Some(Dialect::Classic);
        }
    }

    pub(super) fn on_exchange(&mut self, now: Instant, rules: Rules) {
        self.clocks.mail_moved = now;
        self.memory.dialect = Some(Dialect::Exchange);
        let is_new_tag = !self.tags.contains(&rules.tag);
        if is_new_tag {
            self.tags.truncate(MAX_TAGS - 1);
            self.tags.push_front(rules.tag.clone());
        }
        let (node, same_software) = (rules.node.clone(), rules.same_software);
        self.theirs = Some(rules);
        match self.phase {
            Phase::Established if is_new_tag => {
                self.output.drop_item();
                if self.compact.is_some() {
                    // To the peer, our last batch was the start of a line.
                    self.output.line("");
                }
                self.output.line(&self.ours);
                self.window.restart();
                self.inbound.forget_offers();
                self.progress.repeat_exchange = false;
                self.agree_on_encoding();
            }
            Phase::Serving | Phase::HandingOver(_) => {
                // A path through other nodes can change the SSID that we see.
                if let Some(node) = node.filter(|node| node.base() == self.peer.base())
                    && !self.dialled
                {
                    self.peer = node;
                }
                // Our own callers find it in what their script swallowed. If it was lost, as when a
                // repeated call resets the link, they greet us, and then it is repeated.
                match same_software {
                    true => self.progress.repeat_exchange = true,
                    false => self.repeat_exchange(),
                }
                self.establish(now, same_software);
            }
            _ => {}
        }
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
            self.clocks.worked = now;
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
        let same_software = self.peer_runs_our_software() == Some(true);
        if self.phase == Phase::Leading && self.window.is_empty() {
            if self.progress.purpose == CallPurpose::Probe {
                return self.ask(now, Listing::Peers(Vec::new()));
            } else if self.progress.ask_routes && !same_software {
                return self.ask(now, Listing::Routes(Vec::new()));
            }
        }
        self.output.line(&self.ours);
        self.establish(now, same_software);
    }

    /// Our own nodes answer `routes` in mid-session, so with them it costs no turn of its own.
    fn establish(&mut self, now: Instant, same_software: bool) {
        self.agree_on_encoding();
        if same_software && self.progress.ask_routes {
            self.ask(now, Listing::Routes(Vec::new()));
        }
        self.enter(now, Phase::Established);
    }

    fn ask(&mut self, now: Instant, listing: Listing) {
        self.progress.ask_routes = false;
        let question = if let Listing::Peers(_) = listing { "peers" } else { "routes" };
        match &mut self.compact {
            Some(compact) => compact.gossip(now, question),
            None => self.output.line(question),
        }
        self.listing = Some(listing);
        self.enter(now, Phase::Asking);
    }

    /// What to do when no mail of ours is waiting or unanswered.
    pub(super) fn next_move(&mut self, now: Instant) {
        if self.has_mail_out() || !self.output.is_empty() {
            return;
        }
        match self.phase {
            Phase::HandingOver(_) => {
                self.output.line(PROMPT);
                self.enter(now, Phase::Serving);
            }
            Phase::Leading | Phase::Established if self.has_given_up() => {
                self.close(now, "quit", Some(Failure::new(Cause::KeepsRefusing)));
            }
            Phase::Leading if self.progress.purpose == CallPurpose::Probe => {
                self.ask(now, Listing::Peers(Vec::new()))
            }
            // Both dialects serve `routes`, so its answer also tells them apart.
            Phase::Leading if self.progress.ask_routes || !self.progress.answered => {
                self.ask(now, Listing::Routes(Vec::new()))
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

fn first_bytes_of(lines: Vec<impl Display>, mut bytes: usize) -> impl Iterator<Item = String> {
    lines.into_iter().take(MAX_LISTED).map_while(move |line| {
        let line = line.to_string();
        bytes = bytes.checked_sub(line.len() + 1)?;
        Some(line)
    })
}

/// A classic node looks stations up without their SSIDs.
fn by_base(routes: Vec<RouteLine>) -> Vec<RouteLine> {
    let mut bases: Vec<RouteLine> = Vec::new();
    for route in routes {
        let base = route
            .station
            .base()
            .parse()
            .ok()
            .filter(|base| bases.iter().all(|listed| listed.station != *base));
        bases.extend(base.map(|station| RouteLine { station, via: Vec::new(), ..route }));
    }
    bases
}

/// Banners have bells, tabs and escapes, but no other control characters.
fn is_binary(text: &[u8]) -> bool {
    text.iter().any(|byte| matches!(byte, 0x01..=0x06 | 0x10..=0x19))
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
