//! `verify --fetch`: gets the keys that the running gateway would have.

use jiff::Timestamp;

use crate::{
    config::Protection,
    credentials::Downloader,
    net::{self, WriteBatch, upstream::Client},
    scheme::{Fault, KeySet},
};

use super::report::Ruling;

/// Gives the route the keys that are known under `name`. The error is the verdict without them.
pub(super) fn keys(protection: &Protection, name: &str, now: Timestamp) -> Result<(), Ruling> {
    let unavailable = |why: &str| Ruling::Undecided(format!("the keys cannot be fetched: {why}"));
    let source =
        protection.key_source.as_ref().ok_or_else(|| unavailable("the route names no source"))?;
    let fetched =
        net::runtime().map_err(|error| unavailable(&error.to_string()))?.block_on(async {
            Downloader::default().fetch(&Client::new(WriteBatch::start()), source, name, now).await
        });
    let download = fetched.map_err(|fault| match fault {
        Fault::Unknown => Ruling::Refused(Fault::no_such_key()),
        Fault::Untrusted(refusal) => Ruling::Refused(refusal),
        Fault::Failed(why) => unavailable(&why),
    })?;
    let keys = KeySet::published(&protection.scheme, &download.keys);
    if keys.is_empty() {
        return Err(unavailable("none of them suits the scheme's algorithms"));
    }
    protection.replace_keys(keys);
    Ok(())
}

/// The same for a command that has no verdict to give.
pub(in crate::cli) fn keys_or_why(
    protection: &Protection,
    name: &str,
    now: Timestamp,
) -> Result<(), String> {
    keys(protection, name, now).map_err(|ruling| match ruling {
        Ruling::Accepted(why) => why.into(),
        Ruling::Refused(refusal) => format!("it does not verify ({refusal})"),
        Ruling::Undecided(why) => why,
    })
}
