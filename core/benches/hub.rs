//! What an event costs the core at a hub whose neighbours are all silent and all have mail waiting,
//! with 10 of them and with 1,000. Time is simulated, and the cost is in processor time, so
//! other work on the machine matters little.

use std::collections::{BTreeMap, VecDeque};
use std::error::Error;
use std::time::Duration;

use dapps_core::*;

const SETTLING: Duration = Duration::from_secs(1800);
/// Enough that the system's count of processor time, which moves in milliseconds, is accurate.
const IDLE_EVENTS: u32 = 50_000;
const SUBMITS: usize = 5000;
/// As long as Dire Wolf calls before it gives up.
const UNANSWERED_CALL: Duration = Duration::from_secs(48);
const ROUNDS: usize = 3;

type Fallible<T> = Result<T, Box<dyn Error>>;

/// A node, and a world in which nothing answers it but its disk and its AGW server.
struct Hub {
    node: Node,
    now: Now,
    neighbours: Vec<Callsign>,
    bodies: BTreeMap<Bytes, Bytes>,
    due: VecDeque<Event>,
    failing_calls: VecDeque<(Duration, Event)>,
    events: u32,
}

impl Hub {
    fn new(count: u16, by_radio: bool) -> Fallible<Self> {
        let mut config = Config::new("N0HUB-7".parse()?);
        let agw = PacketNode::Agw { host: "localhost".into(), port: 8000 };
        config.packet_node = by_radio.then_some(agw);
        for number in 0..count {
            let udp = Link::Udp { host: "127.0.0.1".into(), port: 20_000 + number, no_ack: false };
            let link = if by_radio { Link::Radio { port: 1 } } else { udp };
            config.neighbours.push(Neighbour::new(format!("N{number}A-7").parse()?, link));
        }
        let neighbours = config.neighbours.iter().map(|it| it.callsign.clone()).collect();
        let (now, bodies, due, failing_calls, events) = Default::default();
        Ok(Self {
            node: Node::new(config, 1, now),
            now,
            neighbours,
            bodies,
            due,
            failing_calls,
            events,
        })
    }

    fn submit(&mut self, count: usize) -> Fallible<()> {
        for (number, station) in self.neighbours.clone().into_iter().cycle().take(count).enumerate()
        {
            let mail =
                Submission::new("bench".parse()?, station, format!("reading {number}").into());
            self.take(Event::Request(RequestId(number as u64), Request::Submit(mail)));
        }
        Ok(())
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now.monotonic + span;
        loop {
            let call = self.failing_calls.front().map(|(at, _)| *at);
            let next =
                self.node.poll_timeout().into_iter().chain(call).min().filter(|at| *at <= end);
            self.now.monotonic = self.now.monotonic.max(next.unwrap_or(end));
            self.now.wall = UnixTime::from_millis(self.now.monotonic.as_millis() as u64);
            if next.is_none() {
                return;
            }
            let failed = self.failing_calls.pop_front_if(|(at, _)| *at <= self.now.monotonic);
            self.take(failed.map_or(Event::Tick, |(_, event)| event));
        }
    }

    /// Handles `event` and all that follows from it at once.
    fn take(&mut self, event: Event) {
        self.due.push_back(event);
        while let Some(event) = self.due.pop_front() {
            self.node.handle(self.now, event);
            let commands: Vec<_> =
                std::iter::from_fn(|| self.node.poll_command(self.now)).collect();
            std::hint::black_box(self.node.poll_timeout());
            self.events += 1;
            commands.into_iter().for_each(|command| self.carry_out(command));
        }
    }

    fn carry_out(&mut self, command: Command) {
        let event = match command {
            Command::Persist(batch) => {
                let bodies = batch.into_iter().filter(|write| write.table == Table::Bodies);
                self.bodies.extend(bodies.filter_map(|write| Some((write.key, write.value?))));
                Event::Persisted(Ok(()))
            }
            Command::Load(id, keys) => Event::Loaded(
                id,
                Ok(keys.iter().map(|key| self.bodies.get(key).cloned()).collect()),
            ),
            Command::FetchKillSwitch => Event::KillSwitch(Err("offline".into())),
            Command::ConnectPacketNode { .. } => Event::PacketNodeConnected,
            Command::ControlPacketNode(frame) => match frame.get(4) {
                Some(b'X') => agw_answer(&frame, b'X', &[1]),
                Some(b'G') => agw_answer(&frame, b'G', b"1;Port1 VHF;\0"),
                _ => return,
            },
            Command::Transmit(transmission) => match transmission.into_parts() {
                (Target::PacketNode, call) => {
                    let mut call = call.to_vec();
                    call.get_mut(8..28).into_iter().for_each(|callsigns| callsigns.rotate_left(10));
                    let failure = agw_answer(&call, b'd', b"*** DISCONNECTED RETRYOUT\r\0");
                    return self
                        .failing_calls
                        .push_back((self.now.monotonic + UNANSWERED_CALL, failure));
                }
                _ => Event::DatagramSent(Ok(())),
            },
            _ => return,
        };
        self.due.push_back(event);
    }
}

fn processor_time() -> Fallible<Duration> {
    let counts = std::fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(Duration::from_nanos(counts.split(' ').next().unwrap_or_default().parse()?))
}

fn agw_answer(request: &[u8], kind: u8, data: &[u8]) -> Event {
    let mut frame: Vec<u8> = request.iter().copied().take(28).collect();
    frame.get_mut(4).into_iter().for_each(|byte| *byte = kind);
    frame.extend((data.len() as u64).to_le_bytes().iter().chain(data));
    Event::PacketNodeData(frame.into())
}

/// Microseconds for an event while idle, and for one of a submit and all that it leads to.
fn measure(count: u16, by_radio: bool) -> Fallible<[f64; 2]> {
    let mut hub = Hub::new(count, by_radio)?;
    hub.run_for(Duration::from_secs(10));
    hub.submit(count.into())?;
    hub.run_for(SETTLING);
    hub.events = 0;
    let began = processor_time()?;
    while hub.events < IDLE_EVENTS {
        hub.run_for(Duration::from_secs(600));
    }
    let (idled, events) = (processor_time()?, std::mem::take(&mut hub.events));
    hub.submit(SUBMITS)?;
    let costs = [(idled - began) / events, (processor_time()? - idled) / hub.events];
    let waiting = hub.node.status(hub.now).pending_outbound_count;
    if waiting != usize::from(count) + SUBMITS {
        return Err(format!("{waiting} messages are waiting, which is not all of them").into());
    }
    Ok(costs.map(|time| time.as_secs_f64() * 1e6))
}

fn main() -> Fallible<()> {
    println!(
        "| Neighbours | An event while | With 10 | With 1,000 | Ratio |\n|---|---|---|---|---|"
    );
    for (name, by_radio) in [("UDP", false), ("Radio", true)] {
        let mut best = [[f64::MAX; 2]; 2];
        for _ in 0..ROUNDS {
            for (count, best) in [10, 1000].into_iter().zip(&mut best) {
                best.iter_mut()
                    .zip(measure(count, by_radio)?)
                    .for_each(|(best, new)| *best = best.min(new));
            }
        }
        let [few, many] = best;
        for ((what, few), many) in ["Idle", "Taking mail"].into_iter().zip(few).zip(many) {
            println!("| {name} | {what} | {few:.1} µs | {many:.1} µs | {:.1} |", many / few);
        }
    }
    Ok(())
}
