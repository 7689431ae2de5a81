//! Which piece of which letter some mail is. Most end with a stamp. One that has none, because it
//! says the same as others, is known by its sender and its address.

use super::{APPS, Plan};
use crate::legacy::Mail;
use crate::letter::Stamp;
use crate::world::StoredEnvelope;

impl Plan {
    /// The piece that a body on a node's disk holds, if it is intact.
    pub(crate) fn piece_in_body(&self, body: &[u8]) -> Option<Stamp> {
        self.stamped(body).or_else(|| {
            let StoredEnvelope { destination, origin, .. } = StoredEnvelope::read(body)?;
            self.unstamped(origin?, destination, body)
        })
    }

    pub(crate) fn piece_in(&self, mail: &Mail) -> Option<Stamp> {
        let unstamped = || self.unstamped(mail.origin.as_ref()?, &mail.destination, &mail.payload);
        self.stamped(&mail.payload).or_else(unstamped)
    }

    /// The letter that an app has been given, if its end is intact.
    pub(crate) fn letter_in(&self, origin: &str, address: &str, payload: &[u8]) -> Option<usize> {
        let stamp = self.stamped(payload).or_else(|| self.unstamped(origin, address, payload));
        stamp.map(|stamp| stamp.letter)
    }

    fn stamped(&self, bytes: &[u8]) -> Option<Stamp> {
        let stamp = Stamp::ending(bytes)?;
        bytes.ends_with(self.letters.get(stamp.letter)?.piece(stamp.piece)?).then_some(stamp)
    }

    fn unstamped(&self, origin: &str, address: &str, bytes: &[u8]) -> Option<Stamp> {
        let (app, station) = address.split_once('@')?;
        let app = APPS.iter().position(|name| *name == app)?;
        let key = (self.station_called(origin)?, self.station_called(station)?, app);
        let letters = self.letters.iter().enumerate();
        letters.filter(|(_, it)| !it.is_stamped && (it.from, it.to, it.app) == key).find_map(
            |(letter, it)| {
                let mut pieces = it.payload.chunks(it.piece_len);
                Some(Stamp { letter, piece: pieces.position(|piece| bytes.ends_with(piece))? })
            },
        )
    }
}
