//! Serves the router over HTTP/1, on whichever runtime the shell brought.

use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axum::Router;
use axum::http::{HeaderValue, Request, StatusCode, header};
use axum::response::Response;
use hyper::body::Incoming;
use smol_hyper::rt::FuturesIo;
use tower_service::Service;

use super::doors::LoginPage;
use super::router::{Table, explain_wrong_method, respell, router};
use super::site::Site;
use super::stall::StallLimited;
use super::visitor::Visitor;
use crate::listen::Port;
use crate::runtime::{Runtime, Sleep, Stream};
use crate::tasks::unless;

/// Also the longest that a connection may sit idle between requests.
const HEADER_LIMIT: Duration = Duration::from_secs(30);

const BUFFER_BYTES: usize = 64 * 1024;

/// Connections beyond `max_app_connections` that only this machine may use, so that a crowd
/// from elsewhere cannot keep the operator from the TX switch.
const LOCAL_RESERVE: usize = 64;

const BUSY: &[u8] = b"HTTP/1.1 503 Service Unavailable\r\nconnection: close\r\n\
    content-type: text/plain\r\ncontent-length: 37\r\n\r\nmax_app_connections has been reached\n";

struct Server {
    site: Arc<Site>,
    router: Router,
    table: Table,
    /// Each open connection holds a clone.
    open: Arc<()>,
}

pub(crate) fn serve(site: &Arc<Site>, port: Port, table: Table, login_page: LoginPage) {
    let router = router(site, &table, login_page);
    let server = Arc::new(Server { site: site.clone(), router, table, open: Arc::new(()) });
    port.serve(&site.tasks, &site.node, move |stream, peer| {
        server.site.tasks.spawn(server.clone().converse(stream, peer));
    });
}

impl Server {
    async fn converse(self: Arc<Self>, mut stream: Box<dyn Stream>, peer: IpAddr) {
        let reserve = if peer.is_loopback() { LOCAL_RESERVE } else { 0 };
        let limit = self.site.settings().node.max_app_connections as usize + reserve;
        if Arc::strong_count(&self.open) > limit {
            _ = futures_lite::AsyncWriteExt::write_all(&mut stream, BUSY).await;
            return;
        }
        let _counted = self.open.clone();
        let is_upgraded = Arc::new(AtomicBool::new(false));
        let tasks = self.site.tasks.clone();
        let stream = StallLimited::new(stream, move |span| tasks.sleep(span), is_upgraded.clone());
        let service = hyper::service::service_fn(|request| {
            self.clone().answer(request, peer, is_upgraded.clone())
        });
        let connection = hyper::server::conn::http1::Builder::new()
            .timer(Timer(self.site.tasks.runtime.clone()))
            .header_read_timeout(HEADER_LIMIT)
            .max_buf_size(BUFFER_BYTES)
            .serve_connection(FuturesIo::new(stream), service)
            .with_upgrades();
        let mut connection = pin!(connection);
        if unless(self.site.node.stopped(), connection.as_mut()).await.is_none() {
            connection.as_mut().graceful_shutdown();
            _ = connection.await;
        }
    }

    async fn answer(
        self: Arc<Self>,
        mut request: Request<Incoming>,
        peer: IpAddr,
        is_upgraded: Arc<AtomicBool>,
    ) -> Result<Response, std::convert::Infallible> {
        if let Some(uri) = respell(&self.table, request.uri()) {
            *request.uri_mut() = uri;
        }
        let mut visitor = Visitor::new(peer, request.headers(), &self.site.settings());
        visitor.has_login = self.site.admin.is_logged_in(request.headers());
        request.extensions_mut().insert(visitor);
        request.extensions_mut().insert(self.table.clone());
        let method = request.method().clone();
        let mut response = explain_wrong_method(&method, self.router.clone().call(request).await?);
        is_upgraded.store(response.status() == StatusCode::SWITCHING_PROTOCOLS, Ordering::Relaxed);
        for (name, value) in [
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::X_FRAME_OPTIONS, "DENY"),
            (header::REFERRER_POLICY, "same-origin"),
            (header::CACHE_CONTROL, "no-store"),
        ] {
            response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
        }
        Ok(response)
    }
}

struct Timer(Arc<dyn Runtime>);

impl hyper::rt::Timer for Timer {
    fn sleep(&self, span: Duration) -> Pin<Box<dyn hyper::rt::Sleep>> {
        self.sleep_until(Instant::now() + span)
    }

    fn sleep_until(&self, deadline: Instant) -> Pin<Box<dyn hyper::rt::Sleep>> {
        Box::pin(Alarm(self.0.sleep_until(deadline)))
    }
}

struct Alarm(Sleep);

impl hyper::rt::Sleep for Alarm {}

impl Future for Alarm {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        self.0.as_mut().poll(context)
    }
}
