//! Timestamps as providers write them, and the window in which they are believed.

use std::time::Duration;

use jiff::{
    Timestamp, civil,
    fmt::{rfc2822, strtime},
    tz::Offset,
};

use super::Context;
use crate::{
    document::{Item, Value},
    refusal::{Reason, Refusal},
};

/// How far a token's issuer's clock may be from ours, unless the scheme or the route says otherwise.
pub(super) const LEEWAY: Duration = Duration::from_secs(60);

/// A scheme's `timestamp` table.
#[derive(Clone, Debug)]
pub(super) struct Clock {
    format: Format,
    digits: Option<usize>,
    pub tolerance: Option<Duration>,
}

#[derive(Clone, Debug)]
enum Format {
    Seconds,
    Milliseconds,
    Rfc3339,
    Iso8601,
    HttpDate,
    Pattern(String),
}

impl Clock {
    pub fn read(item: Item<'_>) -> Option<Self> {
        let table = item.table(&["format", "tolerance", "digits"])?;
        let default = Self::default();
        let clock = Self {
            format: table
                .read("format", |item| item.parse(Format::parse))
                .unwrap_or(default.format),
            digits: table.read("digits", |item| item.count(1..=32)),
            tolerance: table.read("tolerance", read_tolerance).unwrap_or(default.tolerance),
        };
        let sample = Timestamp::constant(1_700_000_000, 0);
        match clock.parse(clock.write(sample).as_bytes()) {
            Some(_) => Some(clock),
            None => item.fail("a time written in this format and length cannot be read back"),
        }
    }

    /// A token has an expiry of its own, so the window is only for clocks that differ.
    pub fn for_tokens() -> Self {
        Self { tolerance: Some(LEEWAY), ..Self::default() }
    }

    pub fn parse(&self, text: &[u8]) -> Option<Timestamp> {
        let numeric = text.iter().all(u8::is_ascii_digit);
        if self.digits.is_some_and(|digits| !numeric || text.len() != digits) {
            return None;
        }
        let text = str::from_utf8(text).ok()?;
        // A leading zero could be a digit moved over from the field before.
        let number = || text.parse::<i64>().ok().filter(|_| numeric && !text.starts_with('0'));
        let in_utc = |time: civil::DateTime| Offset::UTC.to_timestamp(time).ok();
        // A number beyond the calendar is far in the future: likely the wrong unit, not malformed.
        match &self.format {
            Format::Seconds => Some(Timestamp::from_second(number()?).unwrap_or(Timestamp::MAX)),
            Format::Milliseconds => {
                Some(Timestamp::from_millisecond(number()?).unwrap_or(Timestamp::MAX))
            }
            Format::Rfc3339 => text.parse().ok().filter(|_| ends_in_zone(text)),
            Format::Iso8601 => text.parse().ok().or_else(|| in_utc(text.parse().ok()?)),
            Format::HttpDate => rfc2822::DateTimeParser::new().parse_timestamp(text).ok(),
            Format::Pattern(pattern) => {
                let time = strtime::parse(pattern, text).ok()?;
                time.to_timestamp().ok().or_else(|| in_utc(time.to_datetime().ok()?))
            }
        }
    }

    pub fn write(&self, now: Timestamp) -> String {
        let pattern = match &self.format {
            Format::Seconds => return now.as_second().to_string(),
            Format::Milliseconds => return now.as_millisecond().to_string(),
            Format::Rfc3339 | Format::Iso8601 => "%Y-%m-%dT%H:%M:%SZ",
            Format::HttpDate => "%a, %d %b %Y %H:%M:%S GMT",
            Format::Pattern(pattern) => pattern,
        };
        strtime::format(pattern, now).unwrap_or_default()
    }
}

impl Default for Clock {
    fn default() -> Self {
        Self { format: Format::Seconds, digits: None, tolerance: Some(Duration::from_secs(300)) }
    }
}

impl Format {
    fn parse(name: &str) -> Result<Self, &'static str> {
        Ok(match name {
            "unix" => Self::Seconds,
            "unix-ms" => Self::Milliseconds,
            "rfc3339" => Self::Rfc3339,
            "iso8601" => Self::Iso8601,
            "http-date" => Self::HttpDate,
            pattern if pattern.contains('%') => Self::Pattern(pattern.to_owned()),
            _ => {
                return Err(
                    "must be unix, unix-ms, rfc3339, iso8601, http-date or a strftime pattern",
                );
            }
        })
    }
}

/// A time in `seconds` since 1970, written by a strftime pattern in UTC.
pub(super) fn format_unix(seconds: &str, pattern: &str) -> Option<String> {
    strtime::format(pattern, Timestamp::from_second(seconds.parse().ok()?).ok()?).ok()
}

/// ISO 8601 can be cut short or annotated, which would let text move to or from what follows it.
fn ends_in_zone(text: &str) -> bool {
    matches!(text.as_bytes(), [.., b'Z' | b'z'] | [.., b'+' | b'-', _, _, b':', _, b'0'..=b'9'])
}

/// A duration, or `"off"` as `Some(None)`.
pub(crate) fn read_tolerance(item: Item<'_>) -> Option<Option<Duration>> {
    match &item.node.value {
        Value::String(word) if word.eq_ignore_ascii_case("off") => Some(None),
        _ => item.duration().map(Some),
    }
}

impl Context<'_> {
    /// Checks when a request was `sent` and when it `expires`, and returns the last moment at which
    /// it could pass. The sender's own expiry holds even with the window off.
    pub(super) fn check_time(
        &self,
        sent: Option<Timestamp>,
        expires: Option<Timestamp>,
    ) -> Result<Option<Timestamp>, Refusal> {
        if expires.is_some_and(|expires| self.now > expires) {
            return Err(Reason::StaleTimestamp.because("the signature has expired"));
        }
        let Some((sent, window)) = sent.zip(self.tolerance) else { return Ok(expires) };
        let age = self.now.duration_since(sent);
        if age.unsigned_abs() > window {
            let late = age.is_positive();
            return Err(if late { Reason::StaleTimestamp } else { Reason::FutureTimestamp }.into());
        }
        let end = sent.checked_add(window).unwrap_or(Timestamp::MAX);
        Ok(Some(expires.map_or(end, |expires| expires.min(end))))
    }
}
