//! Randomness from the operating system.

use std::io;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::rand::{SecureRandom, SystemRandom};

pub(crate) fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map(|()| bytes).map_err(|_| io::Error::other("the system gave no random numbers"))
}

/// 256 random bits, as 43 characters that are safe in a URL or a header.
pub(crate) fn generate() -> io::Result<String> {
    loop {
        let secret = BASE64_URL_SAFE_NO_PAD.encode(random::<32>()?);
        // A command line would take it for an option.
        if !secret.starts_with('-') {
            return Ok(secret);
        }
    }
}
