//! Chooses one of a HAR file's entries.

use super::{Loaded, har::Entry, target};
use crate::{
    config::{Config, Listener, Secrets},
    scheme::MASK,
    text,
};

const MAX_LISTED: usize = 20;
/// The bytes that are shown of an entry's method and path.
const MAX_SHOWN: usize = 100;

/// The entry with this `number`, from 1; or the only one; or the only one for a route with a scheme.
pub(super) fn choose(
    entries: &[Entry<'_>],
    number: Option<usize>,
    config: &Config,
    listener: &Listener,
) -> Result<Loaded, String> {
    let number = match (number, entries.len()) {
        (_, 0) => return Err("the HAR file has no entries".into()),
        (Some(number), _) => number,
        (None, 1) => 1,
        (None, _) => only_protected(entries, config, listener)?,
    };
    let entry = number.checked_sub(1).and_then(|index| entries.get(index));
    let entry = entry.ok_or_else(|| format!("the entries go from 1 to {}", entries.len()))?;
    let mut loaded = entry.load().map_err(|why| format!("entry {number}: {why}"))?;
    if entries.len() > 1 {
        loaded.notes.insert(0, format!("this is entry {number} of {}", entries.len()));
    }
    Ok(loaded)
}

fn only_protected(
    entries: &[Entry<'_>],
    config: &Config,
    listener: &Listener,
) -> Result<usize, String> {
    let is_protected = |(_, entry): &(usize, &Entry<'_>)| {
        entry.head().is_ok_and(|head| target::is_protected(head, config, listener))
    };
    let protected: Vec<_> = (1..).zip(entries).filter(is_protected).collect();
    let (problem, listed) = match protected[..] {
        [(number, _)] => return Ok(number),
        [] => ("no entry is", (1..).zip(entries).collect()),
        _ => ("several entries are", protected),
    };
    let secrets = Secrets::of(config, &[]);
    let mut message = format!("{problem} for a route with a scheme; choose one with --entry N");
    for (number, entry) in listed.iter().take(MAX_LISTED) {
        message += &format!("\n  {number}: {}", describe(entry, &secrets));
    }
    if let more @ 1.. = listed.len().saturating_sub(MAX_LISTED) {
        message += &format!("\n  and {more} more");
    }
    Err(message)
}

/// The query is left out, because it may hold a credential.
fn describe(entry: &Entry<'_>, secrets: &Secrets) -> String {
    let Ok(head) = entry.head() else { return "not a valid HTTP request".into() };
    let line = format!("{} {}", head.method(), head.uri().path());
    let line = secrets.replace(line.as_bytes(), MASK);
    match line.split_at_checked(MAX_SHOWN) {
        Some((start, [_, ..])) => text::visible(start) + "…",
        _ => text::visible(&line),
    }
}
