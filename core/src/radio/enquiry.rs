//! Finds out whether a packet node is listening at an address, before the node is told to use it.

use alloc::string::String;
use alloc::vec::Vec;

use bytes::{Bytes, BytesMut};

use crate::wire::{agw, rhp};

const LONGEST_ANSWER: usize = 8192;

/// One question for a connection of its own. It registers no callsign, and nothing goes on air.
///
/// Write [`question`](Self::question), and give what comes back to [`received`](Self::received).
#[derive(Debug)]
pub struct Enquiry {
    protocol: Protocol,
    unread: BytesMut,
}

#[derive(Debug)]
enum Protocol {
    Agw,
    Rhp,
}

/// What answered an [`Enquiry`] does not speak its protocol.
#[derive(Clone, Debug, Default, PartialEq, Eq, thiserror::Error)]
#[error("something else answers there")]
#[non_exhaustive]
pub struct NotAPacketNode;

impl Enquiry {
    /// Asks an AGW server for its radio ports.
    pub fn agw() -> Self {
        Self { protocol: Protocol::Agw, unread: BytesMut::new() }
    }

    /// Asks an RHPv2 server for a sign of life.
    pub fn rhp() -> Self {
        Self { protocol: Protocol::Rhp, unread: BytesMut::new() }
    }

    /// The bytes to write.
    pub fn question(&self) -> Bytes {
        match self.protocol {
            Protocol::Agw => agw::Control::AskPorts.encode(),
            // Every server answers this, if only to say that there is no such handle.
            Protocol::Rhp => rhp::Control::Status(rhp::Handle(0)).encode(1),
        }
    }

    /// Once the answer is whole, gives the names of the radio ports. RHPv2 names none.
    pub fn received(&mut self, bytes: &[u8]) -> Result<Option<Vec<String>>, NotAPacketNode> {
        if self.unread.len() + bytes.len() > LONGEST_ANSWER {
            return Err(NotAPacketNode);
        }
        self.unread.extend_from_slice(bytes);
        match self.protocol {
            Protocol::Agw => match agw::decode(&self.unread) {
                Ok(None) => Ok(None),
                Ok(Some((agw::Incoming::Ports(ports), _))) => Ok(Some(
                    ports
                        .entries()
                        .map(|name| name.unwrap_or_else(|| "not in use".into()))
                        .collect(),
                )),
                _ => Err(NotAPacketNode),
            },
            Protocol::Rhp => rhp::next_frame(&mut self.unread)
                .map(|frame| rhp::Incoming::parse(&frame).map(|_| Vec::new()).ok_or(NotAPacketNode))
                .transpose(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_agw_server_names_its_ports_however_the_answer_is_cut() {
        let list = b"2;Port1 VHF; Port2 HF;\0";
        let mut answer = [&Enquiry::agw().question()[..], list].concat();
        answer[28] = list.len() as u8;
        for cut in 0..answer.len() {
            let mut enquiry = Enquiry::agw();
            assert_eq!(enquiry.received(&answer[..cut]), Ok(None));
            let names = enquiry.received(&answer[cut..]).unwrap().unwrap();
            assert_eq!(names, ["Port1 VHF", "Port2 HF"]);
        }
    }

    #[test]
    fn even_an_error_shows_an_rhp_server() {
        let reply = br#"{"type":"statusReply","id":1,"errCode":3}"#;
        let mut enquiry = Enquiry::rhp();
        assert_eq!(enquiry.received(&[0, reply.len() as u8]), Ok(None));
        assert_eq!(enquiry.received(reply), Ok(Some(Vec::new())));
    }

    #[test]
    fn another_service_is_not_taken_for_either() {
        let page = b"HTTP/1.1 400 Bad Request\r\nConnection: close\r\n\r\n";
        assert_eq!(Enquiry::agw().received(page), Err(NotAPacketNode));
        assert_eq!(Enquiry::rhp().received(b"\0\x02hi"), Err(NotAPacketNode));
        assert_eq!(Enquiry::rhp().received(&page.repeat(200)), Err(NotAPacketNode));
    }
}
