//! Listening for TCP connections.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener};
use std::time::Duration;

use crate::addresses::bind_tcp;
use crate::driver::NodeHandle;
use crate::failure::{Failure, may_pass};
use crate::runtime::{Listener, Runtime, Stream};
use crate::tasks::{Tasks, unless};

const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(250);

/// A bound port that is not being served yet.
pub(crate) struct Port {
    pub address: SocketAddr,
    name: &'static str,
    listeners: Vec<Box<dyn Listener>>,
    /// Reaches the same service while `address` is away.
    stand_in: Option<Box<dyn Listener>>,
}

impl Port {
    /// `name` is the flag that sets the address.
    pub fn bind(
        runtime: &dyn Runtime,
        name: &'static str,
        wanted: SocketAddr,
    ) -> Result<Self, Failure> {
        let (address, listener) = bind_tcp(wanted)
            .and_then(|listener| adopt(runtime, listener))
            .map_err(|error| cannot_bind(name, wanted, &error))?;
        let mut listeners = vec![listener];
        // Some clients try only the IPv6 meaning of `localhost`.
        if address.ip() == Ipv4Addr::LOCALHOST || address.ip() == Ipv4Addr::UNSPECIFIED {
            let twin = SocketAddr::from((Ipv6Addr::LOCALHOST, address.port()));
            match TcpListener::bind(twin).and_then(|listener| adopt(runtime, listener)) {
                Ok((_, listener)) => listeners.push(listener),
                Err(error) if error.kind() == ErrorKind::AddrInUse => {
                    log::warn!("another program has {twin}, so `localhost` may not reach {name}");
                }
                Err(error) => log::debug!("not listening on {twin}: {error}"),
            }
        }
        Ok(Self { address, name, listeners, stand_in: None })
    }

    /// If the address is one that can go away, listens on some port of loopback too.
    pub fn add_stand_in(&mut self, runtime: &dyn Runtime) -> Option<SocketAddr> {
        if self.address.ip().is_loopback() || self.address.ip().is_unspecified() {
            return None;
        }
        let bound = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).and_then(|it| adopt(runtime, it));
        let (address, listener) =
            bound.inspect_err(|error| log::debug!("not listening on loopback: {error}")).ok()?;
        self.stand_in = Some(listener);
        Some(address)
    }

    /// Hands each connection to `serve`, until the node stops.
    pub fn serve<F>(self, tasks: &Tasks, node: &NodeHandle, serve: F)
    where
        F: Fn(Box<dyn Stream>, IpAddr) + Clone + Send + Sync + 'static,
    {
        // Whoever uses the stand-in gets no more trust than at the real address.
        let stand_in = self.stand_in.map(|listener| (listener, Some(self.address.ip())));
        for (listener, as_from) in self.listeners.into_iter().map(|it| (it, None)).chain(stand_in) {
            let serve = serve.clone();
            let serve = move |stream, peer| serve(stream, as_from.unwrap_or(peer));
            let accepting = accept(self.name, listener, tasks.clone(), serve);
            let node = node.clone();
            tasks.spawn(async move { _ = unless(node.stopped(), accepting).await });
        }
    }
}

fn adopt(
    runtime: &dyn Runtime,
    listener: TcpListener,
) -> io::Result<(SocketAddr, Box<dyn Listener>)> {
    listener.set_nonblocking(true)?;
    Ok((listener.local_addr()?, runtime.adopt_listener(listener)?))
}

async fn accept(
    name: &str,
    listener: Box<dyn Listener>,
    tasks: Tasks,
    serve: impl Fn(Box<dyn Stream>, IpAddr),
) {
    let mut failing = false;
    loop {
        match listener.accept().await {
            Ok((stream, peer)) => {
                failing = false;
                serve(stream, peer.ip().to_canonical());
                // A flood of connections must not keep the node from running.
                futures_lite::future::yield_now().await;
            }
            Err(error) if error.kind() == ErrorKind::ConnectionAborted => {}
            // Most likely out of file descriptors, which mends itself as connections end.
            Err(error) => {
                if !std::mem::replace(&mut failing, true) {
                    log::warn!("cannot accept {name} connections for now: {error}");
                }
                tasks.sleep(PAUSE_AFTER_ERROR).await;
            }
        }
    }
}

pub(crate) fn cannot_bind(name: &str, address: SocketAddr, error: &io::Error) -> Failure {
    let cause = match error.kind() {
        ErrorKind::AddrInUse => "the port is in use by another program".into(),
        ErrorKind::AddrNotAvailable => "this machine does not have that address".into(),
        _ => error.to_string(),
    };
    let (protocol, setting) =
        (name.to_uppercase(), if name == "udp" { "udp_listen" } else { name });
    let flag = if name == "apps" { String::new() } else { format!("--{name} or ") };
    let problem = format!("cannot listen for {protocol} on {address}: {cause}");
    if may_pass(error) {
        return Failure::new(problem);
    }
    Failure::settings(format!("{problem}; choose another with {flag}the setting {setting}_port"))
}

/// The usual soft limit of 1,024 files would let apps crowd out the operator's own requests.
pub(crate) fn raise_file_limit() {
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        let limit = getrlimit(Resource::Nofile);
        if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })
        {
            log::debug!("cannot raise the limit on open files: {error}");
        }
    }
}
