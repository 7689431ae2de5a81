//! A store with something of everything in it, and a run that touches all of that.

use super::action::{Mail, Speech};
use super::{Action, Disk, Setup, World};

const SECOND: Action = Action::Run(10);
const MINUTE: Action = Action::Run(16);

fn mail(to: u8, padding: u8, stream: Option<u8>) -> Mail {
    Mail { to, padding, ttl: Some(5000), stream, receipt: true }
}

fn spoken(stream: Option<u8>, number: u8, part: Option<(u8, u8)>) -> Action {
    Action::Stranger(Speech::Message { inline: false, mail: mail(0, 1, stream), number, part })
}

impl World {
    pub fn used_disk() -> Disk {
        let mut world = Self::new(&Setup { discovery: true, ..Setup::default() });
        world.act(1, Action::Submit(mail(0, 200, Some(0))));
        let actions = [
            Action::Token { add: true },
            Action::SetTx(true),
            Action::Submit(mail(0, 1, None)),
            Action::Submit(mail(1, 1, Some(9))),
            MINUTE,
            Action::Solicit,
            Action::Sweep { poll: false },
            Action::Run(18),
            Action::Sweep { poll: true },
            Action::Run(18),
            Action::ReadInbox { and_ack: true },
            Action::Submit(mail(0, 1, None)),
            Action::Submit(mail(3, 1, None)),
            Action::Submit(mail(3, 150, Some(0))),
            Action::Submit(Mail { ttl: Some(1), ..mail(3, 1, None) }),
            spoken(None, 0, Some((1, 2))),
            SECOND,
            spoken(Some(200), 3, None),
            MINUTE,
        ];
        actions.into_iter().for_each(|action| world.act(0, action));
        let [station, _] = world.stations;
        station.disk
    }

    pub fn run_on_damaged(disk: Disk) {
        let mut world = Self::from_disk(
            &Setup { default_route: true, discovery: true, ..Setup::default() },
            disk,
            true,
        );
        let actions = [
            spoken(None, 0, Some((2, 2))),
            SECOND,
            spoken(Some(200), 1, None),
            Action::Submit(mail(1, 1, Some(9))),
            Action::Token { add: true },
            Action::Run(14),
            Action::ReadInbox { and_ack: true },
            Action::Stall(33),
        ];
        actions.into_iter().for_each(|action| world.act(0, action));
        world.finish();
    }
}
