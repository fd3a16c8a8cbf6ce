//! Finds a config's secrets in text from outside, before that text is shown or stored.

use std::{borrow::Cow, cmp::Reverse, sync::Arc};

use zeroize::Zeroizing;

use super::Config;
use crate::{scheme::KeySet, text};

/// Anything shorter turns up in every request by chance.
const SHORTEST: usize = 4;

/// Every shared secret, secret option and token of a config.
pub(crate) struct Secrets {
    /// Longest first, so that no secret is left half masked by a shorter one inside it.
    values: Vec<Zeroizing<Vec<u8>>>,
    /// The bytes at which a secret could begin.
    starts: [bool; 256],
}

impl Secrets {
    /// `fetched` are the credentials that its routes hold at present.
    pub fn of(config: &Config, fetched: &[Arc<KeySet>]) -> Self {
        let routes = Vec::from_iter(config.listeners().flat_map(|listener| &listener.routes));
        let protections = Vec::from_iter(routes.iter().filter_map(|r| r.protection.as_ref()));
        let own = Vec::from_iter(protections.iter().map(|route| route.keys()));
        let keys = own.iter().chain(fetched).flat_map(|keys| keys.iter());
        let options = protections.iter().flat_map(|route| route.scheme.secret_options());
        let headers = routes.iter().flat_map(|route| route.header_edits.secrets());
        let of_routes = keys.flat_map(|key| key.secrets()).chain(options).chain(headers);
        let of_routes = of_routes.chain(config.table_secrets.iter().map(|value| value.as_bytes()));
        let tokens = config.listeners().filter_map(|listener| listener.token.as_ref());
        Self::new(of_routes.chain(tokens.map(|token| token.as_slice())))
    }

    fn new<'a>(secrets: impl Iterator<Item = &'a [u8]>) -> Self {
        // Stray quotes and whitespace around ours must not hide the sender's clean copy.
        let spellings = secrets.flat_map(|secret| {
            let bare = str::from_utf8(secret).map_or(secret, |s| text::unquoted(s).as_bytes());
            [bare.to_vec(), text::visible(bare).into_bytes()].map(Zeroizing::new)
        });
        let mut values: Vec<_> = spellings.filter(|value| value.len() >= SHORTEST).collect();
        values.sort_by(|a, b| (Reverse(a.len()), &a[..]).cmp(&(Reverse(b.len()), &b[..])));
        values.dedup();
        let mut starts = [false; 256];
        for first in values.iter().map(|value| value[0]).chain(*b"%+\\") {
            starts[usize::from(first)] = true;
        }
        Self { values, starts }
    }

    /// `text` with `mask` in place of each secret. It is borrowed if it held none.
    pub fn replace<'a>(&self, text: &'a [u8], mask: &str) -> Cow<'a, [u8]> {
        let (mut masked, mut copied, mut at) = (Vec::new(), 0, 0);
        while let Some(&byte) = text.get(at) {
            let candidates = if self.starts[usize::from(byte)] { &self.values[..] } else { &[] };
            match candidates.iter().find_map(|secret| after(secret, &text[at..])) {
                Some(rest) => {
                    masked.extend_from_slice(&text[copied..at]);
                    masked.extend_from_slice(mask.as_bytes());
                    at = text.len() - rest.len();
                    copied = at;
                }
                None => at += 1,
            }
        }
        if copied == 0 { text.into() } else { [&masked, &text[copied..]].concat().into() }
    }
}

/// What follows `secret` at the start of `text`: as it is, or escaped as in a URL, a form or JSON.
fn after<'a>(secret: &[u8], text: &'a [u8]) -> Option<&'a [u8]> {
    let is = |digits: &[u8], byte: u8| {
        let mut decoded = [0];
        hex::decode_to_slice(digits, &mut decoded).is_ok() && decoded == [byte]
    };
    let escaped = |text: &'a [u8], &byte: &u8| match text {
        [b'%', a, b, rest @ ..] | [b'\\', b'u', b'0', b'0', a, b, rest @ ..]
            if is(&[*a, *b], byte) =>
        {
            Some(rest)
        }
        [b'\\', next, rest @ ..] if *next == byte => Some(rest),
        [b'+', rest @ ..] if byte == b' ' => Some(rest),
        _ => text.strip_prefix(&[byte]),
    };
    text.strip_prefix(secret).or_else(|| secret.iter().try_fold(text, escaped))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_found_however_it_is_escaped() {
        let secrets = Secrets::new([&b"\"a b/c+\"\n"[..], b"a b/", b"abc"].into_iter());
        let mask = |text: &str| secrets.replace(text.as_bytes(), "*").into_owned();
        for spelling in ["a b/c+", "a+b%2Fc%2b", "%61%20b/c+", r"a b\/c\u002B"] {
            assert_eq!(mask(&format!("<{spelling}{spelling}>")), b"<**>", "{spelling}");
        }
        assert_eq!(mask("a b/c abc a b%"), b"*c abc a b%");
    }
}
