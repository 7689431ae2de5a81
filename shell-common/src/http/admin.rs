//! The operator's credentials: the admin token, one-time login codes and login cookies.

use std::collections::VecDeque;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, header};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dapps_core::Callsign;
use ring::hmac;

use super::visitor::Visitor;
use crate::driver::wall_time;
use crate::secret;

const CODE_LIFE: Duration = Duration::from_secs(3600);
const MOST_CODES: usize = 16;
const LOGIN_SECONDS: u64 = 90 * 24 * 3600;

/// Secrets are held as their signatures, which `hmac::verify` compares in constant time.
pub(crate) struct Admin {
    /// Made from the admin token, so logins outlive a restart and end when it is replaced.
    key: hmac::Key,
    token: hmac::Tag,
    codes: Mutex<VecDeque<(hmac::Tag, Instant)>>,
    /// Browsers share cookies between ports, so two nodes on one machine need two names.
    cookie_name: String,
}

impl Admin {
    pub fn new(token: &str, callsign: &Callsign) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes());
        let token = hmac::sign(&key, token.as_bytes());
        Self { key, token, codes: Mutex::default(), cookie_name: format!("dapps.admin.{callsign}") }
    }

    pub(super) fn is_token(&self, presented: &str) -> bool {
        self.signed(presented, self.token.as_ref())
    }

    /// A path and query that log one browser in.
    pub fn login_path(&self) -> io::Result<String> {
        let code = secret::generate()?;
        let mut codes = self.codes();
        if codes.len() == MOST_CODES {
            codes.pop_front();
        }
        codes.push_back((hmac::sign(&self.key, code.as_bytes()), Instant::now()));
        Ok(format!("/Login?code={code}"))
    }

    /// Spends a login code, and gives the value of `Set-Cookie`.
    pub(super) fn log_in(&self, code: &str, visitor: &Visitor) -> Option<String> {
        let mut codes = self.codes();
        codes.retain(|(_, made)| made.elapsed() < CODE_LIFE);
        let place = codes.iter().position(|(tag, _)| self.signed(code, tag.as_ref()))?;
        codes.remove(place);
        let ends = wall_time().as_millis() / 1000 + LOGIN_SECONDS;
        let tag = BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.key, claim(ends).as_bytes()));
        let (name, prefix) = (&self.cookie_name, &visitor.prefix);
        let secure = if visitor.secure { "; Secure" } else { "" };
        // With Strict, a browser would keep the cookie from the window that an app opens to pair.
        Some(format!(
            "{name}={ends}.{tag}; Path={prefix}/; Max-Age={LOGIN_SECONDS}; HttpOnly; SameSite=Lax{secure}"
        ))
    }

    pub(super) fn is_logged_in(&self, headers: &HeaderMap) -> bool {
        let lines = headers.get_all(header::COOKIE).into_iter();
        let cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let mut pairs =
            cookies.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
        pairs.any(|(name, value)| name == self.cookie_name && self.is_login(value) == Some(true))
    }

    fn is_login(&self, cookie: &str) -> Option<bool> {
        let (ends, tag) = cookie.split_once('.')?;
        let (ends, tag) = (ends.parse().ok()?, BASE64_URL_SAFE_NO_PAD.decode(tag).ok()?);
        Some(self.signed(&claim(ends), &tag) && wall_time().as_millis() / 1000 < ends)
    }

    fn signed(&self, text: &str, tag: &[u8]) -> bool {
        hmac::verify(&self.key, text.as_bytes(), tag).is_ok()
    }

    fn codes(&self) -> MutexGuard<'_, VecDeque<(hmac::Tag, Instant)>> {
        self.codes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn claim(ends: u64) -> String {
    format!("logged in until {ends}")
}
