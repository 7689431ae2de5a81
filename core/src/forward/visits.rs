//! Makes the calls that discovery asks for: probes and polls.

use core::time::Duration;

use super::{Context, Forwarder};
use crate::api::{Link, Neighbour, RadioPort};
use crate::bearer::Calling;
use crate::discovery::Caller;
use crate::model::{Call, CallReason, Callsign};
use crate::radio::Timing;
use crate::store::Journal;
use crate::wire::session::PROMPT;

impl Caller for (&mut Forwarder, &mut Context<'_>) {
    fn call_with(&self, station: &Callsign) -> Option<Call> {
        self.1.bearers.call_with(station).map(|(_, call)| call)
    }

    fn dial(&mut self, station: &Callsign, port: RadioPort, reason: CallReason) -> bool {
        let (forwarder, cx) = self;
        let path = match reason {
            CallReason::Visit { at_prompt: true, .. } => {
                let script = alloc::format!("{}|{PROMPT}", cx.config.discovery.node_prompt_command);
                Neighbour {
                    connect_script: script.parse().ok(),
                    ..Neighbour::new(station.clone(), Link::Port(port))
                }
            }
            _ => {
                match forwarder.paths.to(station).iter().find(|path| path.outlet.port == Some(port))
                {
                    Some(path) => path.settings.clone(),
                    None => Neighbour::new(station.clone(), Link::Port(port)),
                }
            }
        };
        let timing = Timing::of(cx.config, port, path.digipeaters.len());
        let airtime = (timing.unanswered_call() + timing.hang_up(), Duration::ZERO);
        forwarder.shortage(&cx.view(), port, airtime, false).is_none()
            && cx
                .bearers
                .calling_mut()
                .any(|it| it.dial((cx.now, cx.config), cx.radios, &path, reason))
    }

    fn ping(&mut self, station: &Callsign) -> bool {
        self.1.bearers.calling_mut().any(|bearer: &mut dyn Calling| bearer.ping(station))
    }

    fn journal(&mut self) -> &mut Journal {
        self.1.journal
    }
}
