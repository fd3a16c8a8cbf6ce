//! Chooses the headers of a list with `from = "headers"`.

use std::borrow::Cow;

use http::{HeaderName, header::HOST};

use crate::{
    refusal::{Reason, Refusal},
    scheme::{Request, language::compile::List, params::Param},
};

/// Between the names in the field that `named_by` gives.
const SEPARATOR: u8 = b';';

/// A bound on how often one request can have a header copied into its message.
const MAX_NAMED: usize = 64;

/// The punctuation of a header's name as Windows orders it, before digits and letters.
const PUNCTUATION: &[u8] = b"!#$%&*.^_`|~+";

impl List {
    /// The list's headers. With `named_by`, those that the sender has `named`, among which must be
    /// all that the list takes.
    pub fn headers<'a>(
        &self,
        request: &Request<'a>,
        named: Option<&[u8]>,
    ) -> Result<Vec<Param<'a>>, Refusal> {
        let mut names = self.taken(request);
        if self.named_by.is_some() {
            let named = parse_names(named.unwrap_or_default())?;
            if let Some(unsigned) = names.iter().find(|name| !named.contains(name)) {
                let which =
                    if self.include.contains(unsigned) { unsigned.as_str() } else { &self.prefix };
                return Err(Reason::MissingField
                    .because(format!("the signed headers must include `{which}`")));
            }
            names = named;
        }
        let mut headers = Vec::new();
        for name in names {
            let values = values(request, &name);
            if values.is_empty() {
                return Err(
                    Reason::MissingField.because("a header that is listed as signed is missing")
                );
            }
            headers.extend(
                values.into_iter().map(|value| (name.as_str().as_bytes().to_vec().into(), value)),
            );
        }
        Ok(headers)
    }

    /// What signing writes into the field that `named_by` gives.
    pub fn header_names(&self, request: &Request<'_>) -> Vec<u8> {
        let taken = self.taken(request);
        let mut names: Vec<&[u8]> = taken.iter().map(AsRef::as_ref).collect();
        names.sort_unstable();
        names.join(&SEPARATOR)
    }

    /// The headers that the list takes and the request has: first those of `include`, in its order.
    fn taken(&self, request: &Request<'_>) -> Vec<HeaderName> {
        let is_there = |name: &&HeaderName| *name == HOST || request.headers.contains_key(*name);
        let others = request.headers.keys().filter(|name| !self.include.contains(name));
        let all = self.include.iter().filter(is_there).chain(others);
        all.filter(|name| self.takes_header(name)).cloned().collect()
    }
}

/// The key for Windows' "word sort" of a name in lower case. Apostrophes and hyphens only break ties.
pub(super) fn word_order(name: &[u8]) -> (Vec<usize>, Vec<Option<usize>>) {
    let minor = |byte: &u8| b"'-".iter().position(|mark| mark == byte);
    let weight = |byte: &u8| {
        let place = PUNCTUATION.iter().position(|mark| mark == byte);
        place.unwrap_or(PUNCTUATION.len() + usize::from(*byte))
    };
    let major = name.iter().filter(|byte| minor(byte).is_none()).map(weight);
    (major.collect(), name.iter().map(minor).collect())
}

fn parse_names(text: &[u8]) -> Result<Vec<HeaderName>, Refusal> {
    let mut names = Vec::new();
    for name in text.split(|byte| *byte == SEPARATOR) {
        match HeaderName::from_bytes(name) {
            _ if names.len() == MAX_NAMED => {
                return Err(Reason::MalformedField.because("the signature lists too many headers"));
            }
            Ok(name) if !names.contains(&name) => names.push(name),
            _ => {
                return Err(
                    Reason::MalformedField.because("the list of signed headers is malformed")
                );
            }
        }
    }
    Ok(names)
}

/// `Host` is that of the public URL, which an outer proxy may have replaced.
fn values<'a>(request: &Request<'a>, name: &HeaderName) -> Vec<Cow<'a, [u8]>> {
    if name == HOST {
        return vec![request.origin.host().into_owned().into_bytes().into()];
    }
    request.headers.get_all(name).iter().map(|value| value.as_bytes().into()).collect()
}
