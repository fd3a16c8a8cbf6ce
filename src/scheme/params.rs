//! Queries and form bodies (`application/x-www-form-urlencoded`), as bytes.

use std::borrow::Cow;

use super::encoding::Escaping;
use crate::{
    media::decode_form,
    refusal::{Reason, Refusal},
};

/// A decoded name and value.
pub(super) type Param<'a> = (Cow<'a, [u8]>, Cow<'a, [u8]>);

/// The same, with `None` for a value that frameworks disagree about.
pub(super) type LoosePair<'a> = (Cow<'a, [u8]>, Option<Cow<'a, [u8]>>);

pub(super) fn parse(text: &[u8], limit: usize) -> Result<Vec<Param<'_>>, Refusal> {
    let mut params = Vec::new();
    for pair in pairs(text) {
        if params.len() == limit {
            return Err(Reason::TooManyParameters.into());
        }
        let (name, value) = split(pair);
        params.push((decode_form(name), decode_form(value)));
    }
    Ok(params)
}

/// The value of a parameter that may appear once.
pub(super) fn single<'a>(params: &'a [Param<'_>], name: &str) -> Result<Option<&'a [u8]>, Refusal> {
    let mut found = params.iter().filter(|param| *param.0 == *name.as_bytes());
    match (found.next(), found.next()) {
        (param, None) => Ok(param.map(|param| &*param.1)),
        _ => Err(Reason::Ambiguous.because(format!("the `{name}` parameter is repeated"))),
    }
}

/// `text` with `name` set to `value`, or removed. Every other pair keeps its spelling.
pub(super) fn replace(text: &[u8], name: &str, value: Option<&[u8]>) -> Vec<u8> {
    let encode = |part| Escaping::Rfc3986.encode(part);
    let added = value.map(|value| [encode(name.as_bytes()), encode(value)].join(&b'='));
    let kept = pairs(text).filter(|pair| *decode_form(split(pair).0) != *name.as_bytes());
    kept.chain(added.as_deref()).collect::<Vec<_>>().join(&b'&')
}

/// `text` without the pairs called `name`. Every other byte stays, empty pairs too.
pub(super) fn without(text: &[u8], name: &[u8]) -> Vec<u8> {
    // No limit counts the empty pairs, so a list of them could take 16 times the size of `text`.
    let mut kept = Vec::with_capacity(text.len() + 1);
    for pair in text.split(|&byte| byte == b'&') {
        if *decode_form(split(pair).0) != *name {
            kept.extend_from_slice(pair);
            kept.push(b'&');
        }
    }
    kept.pop();
    kept
}

/// Older frameworks also split at `;`, so `a=1%3Bb%3D2` respelt as `a=1;b=2` would keep its
/// signature and gain a parameter.
pub(super) fn refuse_semicolon_pairs(text: &[u8]) -> Result<(), Refusal> {
    let hides_pair = |pair: &[u8]| pair.iter().skip_while(|&&b| b != b';').any(|&b| b == b'=');
    if pairs(text).any(hides_pair) {
        return Err(Reason::Ambiguous.because("a parameter has an unescaped `;` before an `=`"));
    }
    Ok(())
}

/// The names that any framework could find in `text`, each as [`loose_name`] gives it.
pub(super) fn loose_names(text: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    loose_pairs(text).map(|(name, _)| loose_name(&name))
}

/// The decoded pairs that any framework could find in `text`. Some split at `;` too.
pub(super) fn loose_pairs(text: &[u8]) -> impl Iterator<Item = LoosePair<'_>> {
    pairs(text).flat_map(|pair| {
        let is_whole = !pair.contains(&b';');
        let pieces = pair.split(|&byte| byte == b';').filter(|piece| !piece.is_empty());
        pieces
            .map(split)
            .map(move |(name, value)| (decode_form(name), is_whole.then(|| decode_form(value))))
    })
}

/// One spelling for names that some framework takes to be the same: ASP.NET ignores case, PHP
/// turns dots, spaces and a lone `[` into `_`, and Rails and PHP read `a[]` as `a`.
pub(super) fn loose_name(name: &[u8]) -> Vec<u8> {
    let start = name.iter().take_while(|byte| b" []".contains(byte)).count();
    let name = name[start..].split(|byte| *byte == 0).next().unwrap_or_default();
    let has_member = name.contains(&b']');
    let name = name.iter().take_while(|byte| !(has_member && b"[]".contains(byte)));
    name.map(|byte| if b". [".contains(byte) { b'_' } else { byte.to_ascii_lowercase() }).collect()
}

/// Splits at the first `=`; a pair without one has an empty value.
pub(super) fn split(pair: &[u8]) -> (&[u8], &[u8]) {
    let mut halves = pair.splitn(2, |&byte| byte == b'=');
    (halves.next().unwrap_or_default(), halves.next().unwrap_or_default())
}

pub(super) fn pairs(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(|&byte| byte == b'&').filter(|pair| !pair.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_bytes_and_plus_is_a_space() {
        let params = parse(b"a=1+%2B%FF&&flag&b==", 3).unwrap();
        assert_eq!(single(&params, "a").unwrap().unwrap(), b"1 +\xff");
        assert_eq!(single(&params, "flag").unwrap().unwrap(), b"");
        assert_eq!(single(&params, "b").unwrap().unwrap(), b"=");
        assert_eq!(parse(b"a&b&c&d", 3).unwrap_err().reason, Reason::TooManyParameters);
    }

    #[test]
    fn replacing_leaves_the_other_pairs_as_spelt() {
        assert_eq!(
            replace(b"a=%7e+&%73ig=old&b", "sig", Some(b"x+/=")),
            b"a=%7e+&b&sig=x%2B%2F%3D"
        );
    }
}
