//! The admin's password: hashing it, and slowing down whoever guesses.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{PoisonError, RwLock};
use std::time::Duration;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine};
use dapps_core::Refusal;
use ring::hmac;

use super::reply::Problem;
use crate::clock::Clock;
use crate::secret;
use crate::storage::Shelf;

/// The name of the shell's record that holds the hash. It is empty when there is no password.
pub(crate) const RECORD: &str = "admin-password";

/// The start of a hash in the usual PHC form, which names these costs.
const SCHEME: &str = "$argon2id$v=19$m=19456,t=2,p=1$";
const MEMORY_BLOCKS: u32 = 19_456;
const PASSES: u32 = 2;
/// glibc learns to keep freed blocks of up to 32 MiB. Asking for more, of which the rest is never
/// touched, makes it hand the memory back each time.
const RESERVED_BLOCKS: usize = 33 * 1024;

const LENGTH: std::ops::RangeInclusive<usize> = 8..=1024;
const FREE_GUESSES: u32 = 5;
/// For all addresses together, since one machine can have many.
const FREE_GUESSES_IN_ALL: u32 = 50;
const FIRST_LOCK: Duration = Duration::from_secs(30);
const LONGEST_LOCK: Duration = Duration::from_secs(15 * 60);
const REMEMBERED_FOR: Duration = Duration::from_secs(3600);

pub(crate) struct Password {
    hash: RwLock<String>,
    /// Held while hashing, so that only one hash takes memory at a time. `None` is everyone.
    misses: async_lock::Mutex<BTreeMap<Option<IpAddr>, Misses>>,
}

#[derive(Clone, Copy)]
struct Misses {
    count: u32,
    last: Clock,
}

impl Misses {
    fn lock_left(self, free: u32) -> Option<Duration> {
        let lock = FIRST_LOCK * (1 << self.count.checked_sub(free)?.min(8));
        lock.min(LONGEST_LOCK).checked_sub(self.last.elapsed())
    }
}

impl Password {
    pub fn new(hash: Option<String>) -> Self {
        Self { hash: hash.unwrap_or_default().into(), misses: BTreeMap::new().into() }
    }

    /// Empty if there is no password.
    pub fn hash(&self) -> String {
        self.hash.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub async fn check(&self, guess: String, from: IpAddr) -> Result<bool, Problem> {
        let mut misses = self.misses.lock().await;
        misses.retain(|_, it| it.last.elapsed() < REMEMBERED_FOR);
        let left = |who, free| misses.get(&who).and_then(|it| it.lock_left(free));
        if let Some(left) = left(Some(from), FREE_GUESSES).max(left(None, FREE_GUESSES_IN_ALL)) {
            return Err(Problem::locked_out("passwords", left.as_secs() + 1));
        }
        // Counted first, so that hanging up in mid-check is no way round the count.
        for who in [Some(from), None] {
            let count = misses.get(&who).map_or(0, |it| it.count).saturating_add(1);
            misses.insert(who, Misses { count, last: Clock::start() });
        }
        let hash = self.hash();
        let is_right = blocking::unblock(move || matches(&hash, &guess)).await == Some(true);
        if is_right {
            misses.remove(&Some(from));
            misses.remove(&None);
        }
        Ok(is_right)
    }

    pub async fn set(&self, shelf: &Shelf, password: Option<String>) -> Result<(), Problem> {
        if password.as_ref().is_some_and(|it| !LENGTH.contains(&it.chars().count())) {
            return Err(Problem::bad_request("a password must have from 8 to 1024 characters"));
        }
        let mut misses = self.misses.lock().await;
        let salt = secret::random::<16>().map_err(Problem::internal)?;
        let hash = match password {
            Some(password) => blocking::unblock(move || derive(&password, &salt)).await,
            None => Some(String::new()),
        };
        let hash = hash.ok_or_else(|| Problem::internal("there is no memory for hashing"))?;
        shelf.put(RECORD, hash.clone()).await.map_err(Refusal::Storage)?;
        *self.hash.write().unwrap_or_else(PoisonError::into_inner) = hash;
        misses.clear();
        Ok(())
    }
}

pub(crate) fn matches(hash: &str, guess: &str) -> Option<bool> {
    let (salt, _) = hash.strip_prefix(SCHEME)?.split_once('$')?;
    let guessed = derive(guess, &BASE64_STANDARD_NO_PAD.decode(salt).ok()?)?;
    // This compares in constant time.
    let key = hmac::Key::new(hmac::HMAC_SHA256, &[]);
    let tag = hmac::sign(&key, hash.as_bytes());
    Some(hmac::verify(&key, guessed.as_bytes(), tag.as_ref()).is_ok())
}

pub(crate) fn derive(password: &str, salt: &[u8]) -> Option<String> {
    let params = Params::new(MEMORY_BLOCKS, PASSES, 1, None).ok()?;
    let mut memory = Vec::new();
    memory.try_reserve_exact(RESERVED_BLOCKS).ok()?;
    memory.resize(params.block_count(), Block::default());
    let mut output = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
        .hash_password_into_with_memory(password.as_bytes(), salt, &mut output, &mut memory)
        .ok()?;
    let [salt, output] = [salt, &output].map(|bytes| BASE64_STANDARD_NO_PAD.encode(bytes));
    Some(format!("{SCHEME}{salt}${output}"))
}
