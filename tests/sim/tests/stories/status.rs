//! Following a message: states, receipts and cancelling.

use dapps_core::{MailState, MessageId, Notice, Refusal, Request};
use dapps_sim::{Network, StationId, minutes, noise};

fn history(net: &Network, at: StationId, id: MessageId) -> Vec<MailState> {
    let state = |(_, notice): &(_, Notice)| match notice {
        Notice::Status(status) if status.id == id => Some(status.state),
        _ => None,
    };
    net[at].notices.iter().filter_map(state).collect()
}

#[test]
fn a_receipt_comes_back_only_when_asked_for() {
    let mut net = Network::with_seed(1);
    let [ridge, _, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7", "N0CCC-7"]);
    let plain = net.submit(ridge, valley, "plain");
    let recorded = net.try_submit(ridge, valley, noise(1, 9000), |it| it.receipt = true).unwrap();
    net.run_for(minutes(10));

    assert_eq!(history(&net, ridge, plain), [MailState::Queued, MailState::Forwarded]);
    assert_eq!(
        history(&net, ridge, recorded),
        [MailState::Queued, MailState::Forwarded, MailState::Delivered]
    );
    assert_eq!(net.status(ridge).stored_bytes, 0, "the receipt is not mail");
    net.shut_down(ridge);
    net.power_on(ridge);
    assert_eq!(net.state(ridge, recorded), Some(MailState::Delivered));
}

#[test]
fn the_receipt_for_a_joined_message_survives_a_failed_write() {
    let mut net = Network::with_seed(1);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    let id = net.try_submit(ridge, valley, noise(1, 5000), |it| it.receipt = true).unwrap();
    net.run_until("both parts are stored", |net| net[valley].disk.bodies() == 2);
    net[valley].disk.failures = 1;
    net.run_for(minutes(10));
    assert_eq!(net.inbox(valley).len(), 1);
    assert_eq!(net.state(ridge, id), Some(MailState::Delivered));
}

#[test]
fn cancelling_takes_every_part_and_only_its_own_app_may() {
    let mut net = Network::with_seed(2);
    let [ridge, valley] = net.radio_chain(["N0AAA-7", "N0BBB-7"]);
    let id = net.submit(ridge, valley, noise(1, 40_000));
    net.run_for(minutes(2));
    let status = net.view(ridge, |node, now| node.mail_status(now, None, id)).unwrap();
    assert!((4096..status.total_bytes).contains(&status.forwarded_bytes));

    assert_eq!(
        net.request(ridge, Request::Cancel { app: "pager".parse().ok(), id }),
        Err(Refusal::NotFound)
    );
    net.request(ridge, Request::Cancel { app: "chat".parse().ok(), id }).unwrap();
    assert_eq!(net.request(ridge, Request::Cancel { app: None, id }), Err(Refusal::TooLate));
    net.run_for(minutes(10));
    assert_eq!(history(&net, ridge, id), [MailState::Queued, MailState::Dropped]);
    assert_eq!((net[ridge].disk.bodies(), net.inbox(valley).len()), (0, 0));
}

#[test]
fn mail_with_no_route_waits_and_says_why() {
    let mut net = Network::with_seed(3);
    let (ridge, stranger) = (net.station("N0AAA-7"), net.station("N0ZZZ"));
    let id = net.submit_with_ttl(ridge, stranger, "hello?", minutes(5));
    let status = net.view(ridge, |node, now| node.mail_status(now, None, id)).unwrap();
    assert!(status.reason.unwrap().starts_with("no route to N0ZZZ"));
    net.run_for(minutes(5));
    assert_eq!(history(&net, ridge, id), [MailState::Queued, MailState::Expired]);
}
