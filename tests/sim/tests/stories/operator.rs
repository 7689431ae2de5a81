//! What the operator sees of the mail and of sessions, and does about it.

use dapps_core::{Action, Event, MailQuery, MailRow, Notice, Queue, Refusal, Reply, Request};
use dapps_sim::{Network, StationId, hours, minutes, noise, seconds};

use crate::peer::*;

fn query(queue: Queue, text: &str, limit: usize) -> MailQuery {
    let mut query = MailQuery::default();
    (query.queue, query.text, query.limit) = (Some(queue), text.into(), limit);
    query
}

fn list(net: &Network, at: StationId, queue: Queue) -> Vec<MailRow> {
    net.view(at, |node, now| node.mail(now, &query(queue, "", 100))).rows
}

fn act(net: &mut Network, at: StationId, action: Action) -> Result<Reply, Refusal> {
    net.request(at, Request::Act(action))
}

fn traffic(net: &Network, at: StationId) -> Vec<String> {
    let notices = net[at].notices.iter().map(|(_, notice)| notice);
    notices.filter(|it| matches!(it, Notice::Traffic(_))).map(Notice::to_string).collect()
}

fn pair() -> (Network, StationId, StationId) {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    (net, ridge, valley)
}

#[test]
fn waiting_mail_says_when_it_is_next_tried_and_a_retry_brings_that_forward() {
    let (mut net, ridge, valley) = pair();
    net.cut(ridge, valley);
    net.submit(ridge, valley, "Road open");
    net.run_for(hours(1));
    net.run_until("a long wait begins", |net| {
        let next_try = list(net, ridge, Queue::Outbound)[0].next_try_at;
        let soon = net.view(ridge, |_, now| now.wall.as_millis() + 200_000);
        next_try.is_some_and(|at| at.as_millis() > soon)
    });
    let row = list(&net, ridge, Queue::Outbound).remove(0);
    assert_eq!(row.reason, "N0BBB-7: the call was not answered");

    net.mend(ridge, valley);
    act(&mut net, ridge, Action::Retry(Some(row.key))).unwrap();
    net.run_for(seconds(60));
    assert_eq!(net.inbox(valley), ["Road open"]);
    assert_eq!(act(&mut net, ridge, Action::Retry(Some(row.key))), Err(Refusal::NotFound));
}

#[test]
fn a_retry_does_not_open_the_gate() {
    let (mut net, ridge, valley) = pair();
    net.set_tx(ridge, false);
    net.submit(ridge, valley, "Road open");
    act(&mut net, ridge, Action::Retry(None)).unwrap();
    net.run_for(minutes(10));
    assert!(net[ridge].transmitted.is_empty());
    let row = list(&net, ridge, Queue::Outbound).remove(0);
    assert!(row.reason.starts_with("transmission is stopped") && row.next_try_at.is_none());
}

#[test]
fn a_drop_takes_all_of_a_split_message_and_is_on_record_after_a_restart() {
    let (mut net, ridge, valley) = pair();
    net.set_tx(ridge, false);
    net.submit(ridge, valley, noise(1, 10_000));
    let parts = list(&net, ridge, Queue::Outbound);
    assert_eq!(parts.iter().map(|row| row.part.unwrap().0).collect::<Vec<_>>(), [3, 2, 1]);
    act(&mut net, ridge, Action::Drop(parts[1].key)).unwrap();
    net.shut_down(ridge);
    net.power_on(ridge);
    assert!(list(&net, ridge, Queue::Outbound).is_empty());
    assert_eq!(net.drop_reasons(ridge), ["the operator dropped it"]);
}

#[test]
fn a_preview_is_the_start_of_a_joined_message_and_leaves_it_unread() {
    let (mut net, ridge, valley) = pair();
    let payload = noise(1, 6000);
    net.submit(ridge, valley, &payload);
    net.run_until_inbox_holds(valley, 1);
    let key = list(&net, valley, Queue::Inbox)[0].key;
    let preview = act(&mut net, valley, Action::Preview(key));
    assert_eq!(preview, Ok(Reply::Payload(payload[..4096].to_vec().into())));
    assert_eq!(list(&net, valley, Queue::Inbox)[0].reason, "no app has read it yet");
}

#[test]
fn a_search_of_a_long_queue_goes_in_bounded_steps_and_misses_nothing() {
    let (mut net, ridge, valley) = pair();
    net[ridge].config.fragment_threshold_bytes = 64;
    net.reboot(ridge);
    net.set_tx(ridge, false);
    let (app, payload) = ("Letters".parse().unwrap(), noise(1, 64 * 3000));
    let needle = net.try_submit(ridge, valley, "Dear all", |mail| mail.app = app).unwrap();
    net.submit(ridge, valley, &payload);
    net.submit(ridge, valley, &payload);

    let mut search = query(Queue::Outbound, "letters@n0bbb", 10);
    let first = net.view(ridge, |node, now| node.mail(now, &search));
    assert!(first.rows.is_empty());
    search.before = first.next;
    let second = net.view(ridge, |node, now| node.mail(now, &search));
    assert_eq!((second.rows.len(), second.rows[0].id, second.next), (1, needle, None));

    let (mut paging, mut keys) = (query(Queue::Outbound, "", 700), Vec::new());
    loop {
        let page = net.view(ridge, |node, now| node.mail(now, &paging));
        keys.extend(page.rows.iter().map(|row| row.key));
        let Some(next) = page.next else { break };
        paging.before = Some(next);
    }
    assert!(keys.len() == 6001 && keys.is_sorted_by(|newer, older| newer > older));
}

#[test]
fn a_stalled_stream_names_its_gap_and_moves_on_when_that_is_skipped() {
    let (mut net, node, peer) = node_and_peer();
    call_and_exchange(&mut net, peer, node);
    deliver(&mut net, peer, 3, "three", " src=N0AAA-7 sid=log sn=3 gt=0");
    let stalled = net.view(node, |node, _| node.stalled_streams()).remove(0);
    assert_eq!((stalled.missing, stalled.held, stalled.gives_up_at), ((1, 2), 1, None));
    assert_eq!(list(&net, node, Queue::Held)[0].stream, Some(("log".into(), 3)));

    let skip = Action::SkipGap { source: stalled.source, stream: stalled.stream };
    act(&mut net, node, skip.clone()).unwrap();
    assert_eq!(net.inbox(node), ["three"]);
    assert_eq!(act(&mut net, node, skip), Err(Refusal::NotFound));
}

#[test]
fn the_monitor_reads_a_session_only_while_somebody_watches() {
    let (mut net, ridge, valley) = pair();
    net.submit(ridge, valley, "unwatched");
    net.run_until_inbox_holds(valley, 1);
    net.run_for(seconds(20));
    assert!(traffic(&net, ridge).is_empty());

    net.handle(ridge, Event::Monitor(true));
    let id = net.submit(ridge, valley, "Road open");
    net.run_for(seconds(30));
    let lines = traffic(&net, ridge);
    let has = |start: String| lines.iter().any(|line| line.starts_with(&start));
    assert!(has(format!("to N0BBB-7: msg {id} ")), "{lines:#?}");
    assert!(has("from N0BBB-7: ack count=".into()), "{lines:#?}");

    net.handle(ridge, Event::Monitor(false));
    net.submit(ridge, valley, "unwatched again");
    net.run_until_inbox_holds(valley, 3);
    assert_eq!(traffic(&net, ridge), lines);
}

#[test]
fn work_is_counted_and_only_the_last_hundred_events_are_kept() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.udp_chain(["N0AAA-7", "N0BBB-7"]);
    for number in 0..80 {
        net.submit(ridge, valley, format!("{number:04}"));
    }
    net.run_for(minutes(1));
    let total = |at, kind| net.view(at, |node, _| node.activity().totals[kind]);
    let (sent, received) = (total(ridge, "forward.ok"), total(valley, "inbound.message"));
    assert_eq!([sent.count, sent.bytes, received.count, received.bytes], [80, 320, 80, 320]);
    assert_eq!(net.view(ridge, |node, _| node.activity().recent.len()), 100);
}

#[test]
fn airtime_history_keeps_a_busy_hour_for_a_day() {
    let (mut net, ridge, valley) = pair();
    let history = |net: &Network| net.view(ridge, |node, now| node.airtime_history(now, 1));
    net.submit(ridge, valley, noise(1, 3000));
    net.run_for(minutes(20));
    let used = net.status(ridge).airtime[0].used_seconds;
    assert!(used > 20 && history(&net).last() == Some(&used));
    net.run_for(hours(3));
    assert_eq!((history(&net).last(), history(&net).iter().max()), (Some(&0), Some(&used)));
    net.run_for(hours(24));
    assert_eq!(history(&net), [0; 288]);
}

#[test]
fn the_wait_for_a_packet_node_can_be_cut_short() {
    let (mut net, ridge, _) = pair();
    net.run_for(seconds(5));
    assert_eq!(act(&mut net, ridge, Action::Reconnect), Err(Refusal::NotFound));
    net.stop_packet_node(ridge);
    let link = |net: &Network| net.status(ridge).packet_node.unwrap();
    net.run_until("the waits grow", |net| {
        link(net).failed_attempts > 8 && link(net).next_attempt_at.is_some()
    });
    net.start_packet_node(ridge);
    act(&mut net, ridge, Action::Reconnect).unwrap();
    net.run_for(seconds(2));
    assert!(link(&net).registered);
}
