//! MQTT over WebSocket, at `/mqtt`.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use async_tungstenite::tungstenite::Message;
use async_tungstenite::tungstenite::handshake::derive_accept_key;
use async_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use async_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use async_tungstenite::{WebSocketSender, WebSocketStream};
use axum::Extension;
use axum::extract::Request;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{AppendHeaders, IntoResponse};
use bytes::Bytes;
use futures_lite::{AsyncRead, AsyncWrite, StreamExt};
use hyper::rt::{Read, ReadBuf, Write};
use hyper::upgrade::{OnUpgrade, Upgraded};

use super::headers::text;
use super::reply::{Answer, Problem};
use super::site::{Site, State};
use super::small_frames::{PIECE_BYTES, SmallFrames};
use super::visitor::Visitor;
use crate::driver::{AppWriter, serve_app};

/// A client that needs a token is upgraded too: a page can read a CONNACK, but not an HTTP status.
pub(crate) async fn upgrade(
    site: State,
    visitor: Extension<Visitor>,
    mut request: Request,
) -> Answer {
    let headers = request.headers();
    let is_websocket = offered(headers, "upgrade")
        .any(|name| name.eq_ignore_ascii_case("websocket"))
        && text(headers, "sec-websocket-version") == Some("13");
    let Some(key) = text(headers, "sec-websocket-key").filter(|_| is_websocket) else {
        let problem = Problem::new(StatusCode::UPGRADE_REQUIRED, "this is MQTT over WebSocket");
        return Err(problem.with(header::SEC_WEBSOCKET_VERSION, 13));
    };
    let accept = derive_accept_key(key.as_bytes());
    let protocol = offered(headers, "sec-websocket-protocol")
        .find(|name| matches!(*name, "mqtt" | "mqttv3.1"))
        .map(|name| (header::SEC_WEBSOCKET_PROTOCOL, name.to_owned()));
    let (headers, upgrade) = (headers.clone(), hyper::upgrade::on(&mut request));
    site.tasks.spawn(converse(site.0.clone(), visitor.0, headers, upgrade));
    let headers = [
        (header::CONNECTION, "upgrade"),
        (header::UPGRADE, "websocket"),
        (header::SEC_WEBSOCKET_ACCEPT, &accept),
    ];
    Ok((StatusCode::SWITCHING_PROTOCOLS, headers, AppendHeaders(protocol)).into_response())
}

fn offered<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    let lines = headers.get_all(name).into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

async fn converse(site: Arc<Site>, visitor: Visitor, headers: HeaderMap, upgrade: OnUpgrade) {
    let Ok(upgraded) = upgrade.await else { return };
    let largest = Some(PIECE_BYTES);
    let config = WebSocketConfig::default()
        .read_buffer_size(PIECE_BYTES)
        .write_buffer_size(0)
        .max_message_size(largest)
        .max_frame_size(largest);
    let stream = SmallFrames::new(Io(upgraded));
    let socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    let (writer, messages) = socket.split();
    // MQTT travels in binary frames only, and a text frame ends the connection.
    let reader = messages
        .take_while(|message| message.as_ref().is_ok_and(|message| !message.is_text()))
        .filter_map(|message| message.ok().filter(Message::is_binary).map(Message::into_data));
    let client = (visitor.address, visitor.needs_token.is_some());
    let barred = site
        .live
        .clone()
        .barred(client.1, |settings| visitor.under(&headers, settings).needs_token.is_some());
    serve_app(&site.node, &site.tasks, client, reader, writer, barred).await;
}

impl AppWriter for WebSocketSender<SmallFrames<Io>> {
    async fn put(&mut self, bytes: Bytes) -> io::Result<()> {
        self.send(Message::Binary(bytes)).await.map_err(io::Error::other)
    }

    async fn finish(&mut self) -> io::Result<()> {
        let frame = CloseFrame { code: CloseCode::Normal, reason: "".into() };
        self.close(Some(frame)).await.map_err(io::Error::other)
    }
}

/// hyper's connection, with the traits that async-tungstenite wants.
struct Io(Upgraded);

impl AsyncRead for Io {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut buffer = ReadBuf::new(into);
        ready!(Pin::new(&mut self.0).poll_read(context, buffer.unfilled()))?;
        Poll::Ready(Ok(buffer.filled().len()))
    }
}

impl AsyncWrite for Io {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(context)
    }
}
