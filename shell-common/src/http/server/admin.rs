//! The operator's credentials: the admin token, one-time codes, a password and login cookies.

use std::collections::VecDeque;
use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::http::{HeaderMap, header};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use dapps_core::Callsign;
use ring::hmac;

use super::password::Password;
use super::visitor::Visitor;
use crate::clock::{Clock, wall_time};
use crate::secret;

const CODE_LIFE: Duration = Duration::from_secs(3600);
const MOST_CODES: usize = 16;
const LOGIN_SECONDS: u64 = 90 * 24 * 3600;

/// Secrets are held as their signatures, which `hmac::verify` compares in constant time.
pub(crate) struct Admin {
    /// Made from the admin token, so logins outlive a restart and end when it is replaced.
    key: hmac::Key,
    token: hmac::Tag,
    codes: Mutex<VecDeque<(hmac::Tag, Clock)>>,
    /// Browsers share cookies between ports, so two nodes on one machine need two names.
    cookie_name: String,
    pub(crate) password: Password,
}

impl Admin {
    pub fn new(token: &str, callsign: &Callsign, password_hash: Option<String>) -> Self {
        let key = hmac::Key::new(hmac::HMAC_SHA256, token.as_bytes());
        let token = hmac::sign(&key, token.as_bytes());
        let (cookie_name, password) =
            (format!("dapps.admin.{callsign}"), Password::new(password_hash));
        Self { key, token, codes: Mutex::default(), cookie_name, password }
    }

    pub(crate) fn is_token(&self, presented: &str) -> bool {
        self.signed(presented, self.token.as_ref())
    }

    /// A path and query that log one browser in.
    pub fn login_path(&self) -> io::Result<String> {
        let code = secret::generate()?;
        let mut codes = self.codes();
        if codes.len() == MOST_CODES {
            codes.pop_front();
        }
        codes.push_back((hmac::sign(&self.key, code.as_bytes()), Clock::start()));
        Ok(format!("/Login?code={code}"))
    }

    /// Says whether the code was good.
    pub(crate) fn spend_code(&self, code: &str) -> bool {
        let mut codes = self.codes();
        codes.retain(|(_, made)| made.elapsed() < CODE_LIFE);
        let place = codes.iter().position(|(tag, _)| self.signed(code, tag.as_ref()));
        place.and_then(|place| codes.remove(place)).is_some()
    }

    /// The value of `Set-Cookie` that begins or renews a login.
    pub(crate) fn cookie(&self, visitor: &Visitor) -> String {
        let ends = wall_time().as_millis() / 1000 + LOGIN_SECONDS;
        let tag = BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.key, self.claim(ends).as_bytes()));
        self.set_cookie(&format!("{ends}.{tag}"), LOGIN_SECONDS, visitor)
    }

    pub(crate) fn no_cookie(&self, visitor: &Visitor) -> String {
        self.set_cookie("", 0, visitor)
    }

    fn set_cookie(&self, value: &str, seconds: u64, visitor: &Visitor) -> String {
        let (name, prefix) = (&self.cookie_name, &visitor.prefix);
        let secure = if visitor.secure { "; Secure" } else { "" };
        // With Strict, a browser would keep the cookie from the window that an app opens to pair.
        format!("{name}={value}; Path={prefix}/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}")
    }

    /// It covers the password's hash, so a new password ends the older logins.
    fn claim(&self, ends: u64) -> String {
        format!("logged in until {ends}{}", self.password.hash())
    }

    pub(crate) fn is_logged_in(&self, headers: &HeaderMap) -> bool {
        let lines = headers.get_all(header::COOKIE).into_iter();
        let cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let mut pairs =
            cookies.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
        pairs.any(|(name, value)| name == self.cookie_name && self.is_login(value) == Some(true))
    }

    fn is_login(&self, cookie: &str) -> Option<bool> {
        let (ends, tag) = cookie.split_once('.')?;
        let (ends, tag) = (ends.parse().ok()?, BASE64_URL_SAFE_NO_PAD.decode(tag).ok()?);
        Some(self.signed(&self.claim(ends), &tag) && wall_time().as_millis() / 1000 < ends)
    }

    fn signed(&self, text: &str, tag: &[u8]) -> bool {
        hmac::verify(&self.key, text.as_bytes(), tag).is_ok()
    }

    fn codes(&self) -> MutexGuard<'_, VecDeque<(hmac::Tag, Clock)>> {
        self.codes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
