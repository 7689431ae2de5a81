//! Cuts a client's binary WebSocket messages into small ones as they arrive.
//!
//! tungstenite sets aside room for a whole frame on the word of its header, and gives nothing up
//! until the message is complete. MQTT gives message boundaries no meaning, so cutting them is
//! harmless, and the broker's limits then act on a packet's first bytes, as they do over TCP.

use std::collections::VecDeque;
use std::io::{self, Cursor, Read};
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_tungstenite::tungstenite::protocol::frame::FrameHeader;
use async_tungstenite::tungstenite::protocol::frame::coding::{Data, OpCode};
use futures_lite::io::BufReader;
use futures_lite::{AsyncRead, AsyncWrite};

/// A multiple of four, so that every piece of a frame begins at the start of its mask.
pub(crate) const PIECE_BYTES: usize = 4096;

pub(crate) struct SmallFrames<S> {
    stream: BufReader<S>,
    /// The client's next header, so far.
    header_in: Vec<u8>,
    /// Our header for the present piece, as far as it is still to be read.
    header_out: VecDeque<u8>,
    left_in_piece: u64,
    /// The header for the frame's other pieces, and their length in all.
    rest: Option<(FrameHeader, u64)>,
    mid_message: bool,
}

impl<S: AsyncRead> SmallFrames<S> {
    pub fn new(stream: S) -> Self {
        Self {
            stream: BufReader::with_capacity(PIECE_BYTES, stream),
            header_in: Vec::new(),
            header_out: VecDeque::new(),
            left_in_piece: 0,
            rest: None,
            mid_message: false,
        }
    }

    fn take_header_byte(&mut self, byte: u8) -> io::Result<()> {
        self.header_in.push(byte);
        let parsed = FrameHeader::parse(&mut Cursor::new(&self.header_in));
        let Some((header, length)) = parsed.map_err(io::Error::other)? else { return Ok(()) };
        self.header_in.clear();
        match (header.opcode, self.mid_message) {
            (OpCode::Control(_), _) => self.begin_piece(&header, length),
            (OpCode::Data(Data::Binary), false) | (OpCode::Data(Data::Continue), true) => {
                self.mid_message = !header.is_final;
                let opcode = OpCode::Data(Data::Binary);
                self.rest = Some((FrameHeader { is_final: true, opcode, ..header }, length));
                Ok(())
            }
            _ => Err(io::Error::other("a frame is not part of a binary message")),
        }
    }

    fn begin_piece(&mut self, header: &FrameHeader, length: u64) -> io::Result<()> {
        self.left_in_piece = length;
        header.format(length, &mut self.header_out).map_err(io::Error::other)
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for SmallFrames<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        into: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        while self.header_out.is_empty() && self.left_in_piece == 0 {
            if let Some((header, left)) = self.rest.take() {
                let length = left.min(PIECE_BYTES as u64);
                self.begin_piece(&header, length)?;
                self.rest = (left > length).then_some((header, left - length));
                continue;
            }
            let mut byte = [0];
            if ready!(Pin::new(&mut self.stream).poll_read(context, &mut byte))? == 0 {
                return Poll::Ready(Ok(0));
            }
            self.take_header_byte(byte[0])?;
        }
        if !self.header_out.is_empty() {
            return Poll::Ready(self.header_out.read(into));
        }
        let (into, _) = into.split_at_mut(self.left_in_piece.min(into.len() as u64) as usize);
        let length = ready!(Pin::new(&mut self.stream).poll_read(context, into))?;
        self.left_in_piece -= length as u64;
        Poll::Ready(Ok(length))
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for SmallFrames<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_close(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_close(context)
    }
}

#[cfg(test)]
mod tests {
    use async_tungstenite::tungstenite::protocol::frame::Frame;
    use async_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
    use async_tungstenite::tungstenite::{Message, WebSocket};
    use futures_lite::AsyncReadExt;
    use futures_lite::future::block_on;

    use super::*;

    fn data(kind: Data, payload: &[u8], is_final: bool) -> Frame {
        Frame::message(payload.to_vec(), OpCode::Data(kind), is_final)
    }

    /// The messages that a server reads when a client sends `frames`.
    fn pass(frames: Vec<Frame>) -> io::Result<Vec<Message>> {
        let mut sent = Vec::new();
        for mut frame in frames {
            frame.header_mut().mask = Some([1, 2, 3, 4]);
            frame.format(&mut sent).unwrap();
        }
        let mut cut = Vec::new();
        block_on(SmallFrames::new(sent.as_slice()).read_to_end(&mut cut))?;
        let config = WebSocketConfig::default().max_message_size(Some(PIECE_BYTES));
        let mut server =
            WebSocket::from_partially_read(io::empty(), cut, Role::Server, Some(config));
        Ok(std::iter::from_fn(|| server.read().ok()).collect())
    }

    #[test]
    fn long_and_fragmented_messages_come_in_small_pieces_with_every_byte() {
        let bytes: Vec<u8> = (0..=250).cycle().take(100_000).collect();
        let messages = pass(vec![
            data(Data::Binary, &bytes[..70_001], true),
            data(Data::Binary, &bytes[70_001..70_004], false),
            Frame::ping(&b"there?"[..]),
            data(Data::Continue, &[], false),
            data(Data::Continue, &bytes[70_004..], true),
        ]);
        let (pings, pieces): (Vec<_>, Vec<_>) =
            messages.unwrap().into_iter().partition(Message::is_ping);
        assert_eq!(pings, [Message::Ping("there?".into())]);
        assert!(pieces.into_iter().flat_map(Message::into_data).eq(bytes));
    }

    #[test]
    fn text_and_fragments_out_of_turn_are_errors() {
        assert!(pass(vec![data(Data::Text, b"a", true)]).is_err());
        assert!(pass(vec![data(Data::Continue, b"a", true)]).is_err());
        assert!(
            pass(vec![data(Data::Binary, b"a", false), data(Data::Binary, b"b", true)]).is_err()
        );
    }
}
