//! How long an answer may be used before it is asked for again (RFC 9111 §4.2).

use std::time::Duration;

use http::{
    HeaderMap, HeaderName,
    header::{AGE, CACHE_CONTROL, DATE, EXPIRES},
};
use jiff::{Timestamp, fmt::rfc2822::DateTimeParser};

const SHORTEST: Duration = Duration::from_secs(5);
const LONGEST: Duration = Duration::from_hours(6);
/// For a server that says nothing.
const USUAL: Duration = Duration::from_mins(15);
/// For one that forbids caching, as many do without meaning to be asked for every request.
const UNCACHED: Duration = Duration::from_mins(1);

pub(super) fn lifetime(headers: &HeaderMap, now: Timestamp) -> Duration {
    let text = |name: HeaderName| headers.get(name)?.to_str().ok();
    let lines = headers.get_all(CACHE_CONTROL).iter().filter_map(|line| line.to_str().ok());
    let directives: Vec<_> =
        lines.flat_map(|line| line.split(',')).map(|d| d.trim().to_ascii_lowercase()).collect();
    let seconds = |text: &str| text.trim_matches('"').parse().ok().map(Duration::from_secs);
    let time = |name| DateTimeParser::new().parse_timestamp(text(name)?).ok();
    let until_expiry = || {
        let left = time(EXPIRES).map(|end| end.duration_since(time(DATE).unwrap_or(now)));
        text(EXPIRES).map(|_| left.and_then(|left| left.try_into().ok()).unwrap_or_default())
    };
    let max_age = directives.iter().find_map(|d| seconds(d.strip_prefix("max-age=")?));
    match max_age.or_else(until_expiry) {
        _ if directives.iter().any(|d| d == "no-store" || d == "no-cache") => UNCACHED,
        Some(Duration::ZERO) => UNCACHED,
        Some(given) => given
            .saturating_sub(text(AGE).and_then(seconds).unwrap_or_default())
            .clamp(SHORTEST, LONGEST),
        None => USUAL,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_servers_headers_are_followed_within_bounds() {
        let date = ("date", "Thu, 01 Jan 2026 00:00:00 GMT");
        for (headers, seconds) in [
            (&[][..], 900),
            (&[("cache-control", "public, Max-Age=300, must-revalidate")], 300),
            (&[("cache-control", "max-age=300"), ("age", "100")], 200),
            (&[("cache-control", "max-age=300"), ("age", "999")], 5),
            (&[("cache-control", "max-age=1")], 5),
            (&[("cache-control", "max-age=18446744073709551615")], 21_600),
            (&[("cache-control", "max-age=0")], 60),
            (&[("cache-control", "max-age=300"), ("cache-control", "no-store")], 60),
            (&[("cache-control", "max-age=soon")], 900),
            (&[date, ("expires", "Thu, 01 Jan 2026 00:10:00 GMT")], 600),
            (&[date, ("expires", "-1")], 60),
        ] {
            let map =
                headers.iter().map(|(n, v)| (n.parse().unwrap(), v.parse().unwrap())).collect();
            assert_eq!(lifetime(&map, Timestamp::UNIX_EPOCH).as_secs(), seconds, "{headers:?}");
        }
    }
}
