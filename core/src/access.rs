//! App tokens, and the throttle on guessing them.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::{IpAddr, Ipv6Addr};
use core::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::api::{Refusal, TokenInfo};
use crate::model::{AppName, Instant, UnixTime};
use crate::store::{Journal, Key, Kind, RestoreError, Row, TimeLayout};

const MAX_TOKENS: usize = 1000;
const MAX_LABEL_CHARS: usize = 100;
const FREE_FAILURES: u32 = 5;
const LONGEST_LOCK: Duration = Duration::from_secs(60);
const FORGIVEN_AFTER: Duration = Duration::from_secs(15 * 60);
const MAX_GUESSERS: usize = 1024;

/// Each door counts failures separately, so that a misconfigured client at one does not lock out
/// its neighbour at another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Door {
    Mqtt,
    Rest,
}

/// Secrets are 256 random bits, so a fast unsalted hash is enough.
#[derive(Serialize, Deserialize)]
struct Token {
    app: AppName,
    hash: [u8; 32],
    label: String,
    #[serde(with = "TimeLayout")]
    created_at: UnixTime,
}

struct Failures {
    count: u32,
    last: Instant,
}

impl Failures {
    fn locked_until(&self) -> Instant {
        match self.count.saturating_sub(FREE_FAILURES) {
            0 => self.last,
            excess => self.last + Duration::from_secs(1 << excess.min(6)).min(LONGEST_LOCK),
        }
    }
}

#[derive(Default)]
pub(crate) struct Access {
    tokens: BTreeMap<u64, Token>,
    last_id: u64,
    guessers: BTreeMap<(Door, IpAddr), Failures>,
}

impl Access {
    pub fn restore(&mut self, row: &Row) -> Result<(), RestoreError> {
        self.last_id = row.number()?;
        self.tokens.insert(self.last_id, row.value()?);
        Ok(())
    }

    pub fn add(
        &mut self,
        journal: &mut Journal,
        created_at: UnixTime,
        app: AppName,
        secret: &str,
        label: &str,
    ) -> Result<(), Refusal> {
        if self.tokens.len() >= MAX_TOKENS {
            return Err(Refusal::Full { limit: "the number of tokens", value: MAX_TOKENS as u64 });
        }
        let token = Token {
            app: app.as_str().to_ascii_lowercase().parse().unwrap_or(app),
            hash: Sha256::digest(secret).into(),
            label: label.chars().filter(|c| !c.is_control()).take(MAX_LABEL_CHARS).collect(),
            created_at,
        };
        self.last_id += 1;
        journal.put(Key::numbered(Kind::Token, self.last_id), &token);
        self.tokens.insert(self.last_id, token);
        Ok(())
    }

    /// Gives the ids of the tokens that were revoked.
    pub fn revoke(&mut self, journal: &mut Journal, app: &AppName, only: Option<u64>) -> Vec<u64> {
        let chosen =
            |id: &u64, token: &mut Token| token.app == *app && only.is_none_or(|only| only == *id);
        let revoked: Vec<u64> = self.tokens.extract_if(.., chosen).map(|(id, _)| id).collect();
        for &id in &revoked {
            journal.delete(Key::numbered(Kind::Token, id));
        }
        revoked
    }

    /// The token's id and owner, who must be `claimed` if that is given.
    pub fn check(
        &mut self,
        now: Instant,
        (door, address): (Door, IpAddr),
        claimed: Option<&str>,
        secret: &[u8],
    ) -> Result<(u64, AppName), Refusal> {
        let guesser = (door, network_of(address));
        if let Some(until) = self.guessers.get(&guesser).map(Failures::locked_until)
            && now < until
        {
            return Err(Refusal::LockedOut {
                seconds: until.since(now).as_secs_f32().max(1.0) as u64,
            });
        }
        let hash: [u8; 32] = Sha256::digest(secret).into();
        let owned = |token: &Token| {
            claimed.is_none_or(|name| name.eq_ignore_ascii_case(token.app.as_str()))
        };
        if let Some((id, token)) =
            self.tokens.iter().find(|(_, token)| token.hash == hash && owned(token))
        {
            return Ok((*id, token.app.clone()));
        }
        if !address.to_canonical().is_loopback() {
            self.count_failure(now, guesser);
        }
        Err(Refusal::BadToken)
    }

    fn count_failure(&mut self, now: Instant, guesser: (Door, IpAddr)) {
        self.guessers.retain(|_, failures| now.since(failures.last) < FORGIVEN_AFTER);
        if self.guessers.len() >= MAX_GUESSERS && !self.guessers.contains_key(&guesser) {
            let quietest = self.guessers.iter().min_by_key(|(_, failures)| failures.last);
            if let Some(quietest) = quietest.map(|(guesser, _)| *guesser) {
                self.guessers.remove(&quietest);
            }
        }
        let failures = self.guessers.entry(guesser).or_insert(Failures { count: 0, last: now });
        *failures = Failures { count: failures.count.saturating_add(1), last: now };
    }

    pub fn tokens(&self) -> Vec<TokenInfo> {
        let describe = |(&id, token): (&u64, &Token)| TokenInfo {
            id,
            app_name: token.app.clone(),
            label: token.label.clone(),
            created_at: token.created_at,
        };
        self.tokens.iter().map(describe).collect()
    }
}

/// One IPv6 host can use a whole /64.
fn network_of(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_token() -> Access {
        let mut access = Access::default();
        let app = "Chat".parse().unwrap();
        access.add(&mut Journal::default(), UnixTime::default(), app, "right", "").unwrap();
        access
    }

    fn try_at(access: &mut Access, second: u64, from: &str, secret: &str) -> Result<u64, Refusal> {
        let now = Instant::from_millis(second * 1000);
        let who = (Door::Rest, from.parse().unwrap());
        access.check(now, who, None, secret.as_bytes()).map(|(id, _)| id)
    }

    #[test]
    fn five_guesses_are_free_and_then_each_doubles_the_lock() {
        let mut access = with_token();
        for _ in 0..6 {
            assert_eq!(try_at(&mut access, 0, "2001:db8::1", "wrong"), Err(Refusal::BadToken));
        }
        assert_eq!(
            try_at(&mut access, 0, "2001:db8::2", "right"),
            Err(Refusal::LockedOut { seconds: 2 })
        );
        assert_eq!(try_at(&mut access, 0, "2001:db8:1::1", "right"), Ok(1));
        assert_eq!(try_at(&mut access, 2, "2001:db8::1", "wrong"), Err(Refusal::BadToken));
        assert_eq!(
            try_at(&mut access, 2, "2001:db8::1", "right"),
            Err(Refusal::LockedOut { seconds: 4 })
        );

        assert_eq!(try_at(&mut access, 902, "2001:db8::1", "wrong"), Err(Refusal::BadToken));
        assert_eq!(try_at(&mut access, 902, "2001:db8::1", "right"), Ok(1));
    }

    #[test]
    fn loopback_is_never_locked_out() {
        let mut access = with_token();
        for _ in 0..20 {
            assert_eq!(try_at(&mut access, 0, "::ffff:127.0.0.1", "wrong"), Err(Refusal::BadToken));
        }
    }

    #[test]
    fn a_token_opens_only_its_own_slot() {
        let mut access = with_token();
        let who = (Door::Mqtt, IpAddr::from([127, 0, 0, 1]));
        assert!(access.check(Instant::ZERO, who, Some("CHAT"), b"right").is_ok());
        assert_eq!(
            access.check(Instant::ZERO, who, Some("pager"), b"right"),
            Err(Refusal::BadToken)
        );
    }
}
