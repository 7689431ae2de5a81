//! What an app may say about a message besides its address and payload. MQTT, REST, the dashboard
//! and the command line all read it through this table, and so accept and refuse the same mail.

use alloc::format;
use alloc::string::{String, ToString};
use core::num::NonZeroU32;
use core::ops::RangeInclusive;

use super::{Refusal, Submission};
use crate::model::{NameError, parse_span};

/// One optional field of a [`Submission`], with its names.
#[derive(Debug)]
pub struct SubmissionOption {
    /// The MQTT user property.
    pub property: &'static str,
    /// The key in a JSON body.
    pub key: &'static str,
    /// The flag of `dapps send`.
    pub flag: &'static str,
    read: fn(&mut Submission, &str) -> Result<(), String>,
}

impl Submission {
    /// The longest that a message may live, in seconds.
    pub(crate) const LONGEST_TTL: u32 = i32::MAX.unsigned_abs();

    /// Every option.
    pub const OPTIONS: &[SubmissionOption] = &[
        SubmissionOption {
            property: "dapps-ttl",
            key: "ttl",
            flag: "--ttl",
            read: |it, text| {
                seconds(text, 1..=Self::LONGEST_TTL).map(|n| it.ttl = NonZeroU32::new(n))
            },
        },
        SubmissionOption {
            property: "dapps-stream",
            key: "streamId",
            flag: "--stream",
            read: |it, text| {
                text.parse()
                    .map(|id| it.stream = Some(id))
                    .map_err(|why: NameError| why.to_string())
            },
        },
        SubmissionOption {
            property: "dapps-stream-gap-timeout",
            key: "streamGapTimeoutSeconds",
            flag: "--gap-timeout",
            read: |it, text| seconds(text, 0..=u32::MAX).map(|n| it.gap_timeout = n),
        },
        SubmissionOption {
            property: "dapps-receipt",
            key: "receipt",
            flag: "--wait",
            read: |it, text| switch(text).map(|on| it.receipt = on),
        },
    ];
}

impl SubmissionOption {
    /// Sets this option from `text`, unless that is empty, as a form's unused field is. A refusal
    /// calls the option `name`, which is whichever of its names the app used.
    pub fn set(&self, submission: &mut Submission, name: &str, text: &str) -> Result<(), Refusal> {
        if text.is_empty() {
            return Ok(());
        }
        (self.read)(submission, text).map_err(|why| Refusal::Invalid(format!("{name}: {why}")))
    }
}

fn seconds(text: &str, range: RangeInclusive<u32>) -> Result<u32, String> {
    // Some languages write every number as a fraction.
    let whole = text.strip_suffix(".0").unwrap_or(text);
    let seconds = parse_span(whole).and_then(|seconds| u32::try_from(seconds).ok());
    seconds.filter(|seconds| range.contains(seconds)).ok_or_else(|| {
        let (least, most) = range.into_inner();
        let rule = format!("must be {least} to {most} seconds, written as 90, 5m, 1h or 7d");
        format!("{:?} {rule}; for no limit, leave it out", start_of(text))
    })
}

fn switch(text: &str) -> Result<bool, String> {
    match text.trim().to_ascii_lowercase().as_str() {
        "1" | "true" => Ok(true),
        "0" | "false" => Ok(false),
        _ => Err(format!("{:?} must be true, false, 1 or 0", start_of(text))),
    }
}

fn start_of(text: &str) -> String {
    text.chars().take(40).collect()
}
