//! A scheme's sample event, with an id and a time of its own.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};
use jiff::Timestamp;

use crate::{
    cli::Unusable,
    config::{Config, Route},
    crypto,
    document::Problems,
    scheme::Sample,
};

/// `None` if the route's scheme has no sample.
pub(super) fn event(
    config: &Config,
    route: &Route,
) -> Result<Option<(HeaderMap, Bytes)>, Unusable> {
    let find = |name| config.catalogue.find(name, &Problems::default()).ok()??.about.sample;
    let found = route.protection.as_ref().and_then(|protection| find(&protection.scheme.name));
    let Some(Sample { headers, body }) = found else { return Ok(None) };

    let values = values(crypto::random().map_err(Unusable::new)?, Timestamp::now());
    let fill = |text: &str| {
        values.iter().fold(text.to_owned(), |text, (mark, value)| text.replace(mark, value))
    };
    let header = |(name, value): &(String, String)| {
        HeaderName::try_from(name).ok().zip(HeaderValue::try_from(fill(value)).ok())
    };
    let headers = headers.iter().map(header).collect::<Option<_>>();
    let headers = headers.ok_or_else(|| Unusable::new("a header of the sample is not valid"))?;
    Ok(Some((headers, fill(&body).into())))
}

fn values(random: [u8; 16], now: Timestamp) -> [(&'static str, String); 6] {
    const TWELVE_DIGITS: u128 = 100_000_000_000;
    let digits = hex::encode(random);
    let part = |from, to| &digits[from..to];
    let uuid =
        [part(0, 8), "-", part(8, 12), "-4", part(13, 16), "-a", part(17, 20), "-", part(20, 32)];
    [
        ("{{id}}", part(0, 24).into()),
        ("{{uuid}}", uuid.concat()),
        (
            "{{number}}",
            (TWELVE_DIGITS + u128::from_be_bytes(random) % (9 * TWELVE_DIGITS)).to_string(),
        ),
        ("{{unix}}", now.as_second().to_string()),
        ("{{unix_ms}}", now.as_millisecond().to_string()),
        ("{{time}}", format!("{now:.0}")),
    ]
}
