//! One JSON text, as the usual libraries write it. Numbers keep their spelling.

mod sorted;

use std::{borrow::Cow, fmt::Write, iter};

use serde::de::IgnoredAny;

/// A body with deep nesting grows when it is indented. A spelling is given up if it grows by more
/// than this factor, or by more than this many bytes.
const MAX_GROWTH: usize = 8;
const MAX_ADDED: usize = 32 << 20;

struct Layout {
    name: &'static str,
    comma: &'static str,
    colon: &'static str,
    indent: Option<&'static str>,
}

const LAYOUTS: &[Layout] = &[
    Layout { name: "without whitespace", comma: ",", colon: ":", indent: None },
    Layout { name: "with a space after `,` and `:`", comma: ", ", colon: ": ", indent: None },
    Layout { name: "indented by two spaces", comma: ",", colon: ": ", indent: Some("  ") },
    Layout { name: "indented by four spaces", comma: ",", colon: ": ", indent: Some("    ") },
    Layout { name: "indented by tabs", comma: ",", colon: ": ", indent: Some("\t") },
];

/// Which characters are escaped although they need not be. `None` leaves each string as it is.
type Escapes = Option<fn(char) -> bool>;

const ESCAPES: &[(&str, Escapes)] = &[
    ("", None),
    (", with no needless escapes", Some(|_| false)),
    (", with non-ASCII characters escaped", Some(|c| !c.is_ascii())),
    (", with slashes and non-ASCII characters escaped", Some(|c| c == '/' || !c.is_ascii())),
    (", with slashes escaped", Some(|c| c == '/')),
    (", with `<`, `>` and `&` escaped", Some(|c| "<>&\u{2028}\u{2029}".contains(c))),
];

/// Each spelling of `body`, with its description; none if it is not JSON. They are made one by one.
pub(super) fn spellings(body: &[u8]) -> impl Iterator<Item = (String, String)> {
    let orders = valid(body).into_iter().flat_map(|text| {
        let sorted = iter::once_with(|| Some((sorted::sorted(text)?.into(), ", with sorted keys")));
        iter::once((Cow::from(text), "")).chain(sorted.flatten())
    });
    orders.flat_map(|(text, order)| {
        let styles = ESCAPES.iter().flat_map(|escapes| LAYOUTS.iter().map(move |l| (l, escapes)));
        styles.filter_map(move |(layout, (escaped, escapes))| {
            Some((write(&text, layout, *escapes)?, format!("{}{escaped}{order}", layout.name)))
        })
    })
}

/// Each spelling of `body` without whitespace, with its keys in their order. The first leaves every
/// string as it is. Those with `\u` escapes come with hex digits in either case.
pub(super) fn compact_spellings(body: &[u8]) -> impl Iterator<Item = String> {
    let texts = valid(body).into_iter().flat_map(|text| {
        ESCAPES.iter().filter_map(|(_, escapes)| write(text, &LAYOUTS[0], *escapes))
    });
    texts.flat_map(|text| {
        let capitals = with_capital_escapes(&text);
        iter::once(text).chain(capitals)
    })
}

/// `None` if that changes nothing.
fn with_capital_escapes(json: &str) -> Option<String> {
    let (mut capitals, mut at) = (None, 0);
    while let Some(found) = json.get(at..).and_then(|rest| rest.find('\\')) {
        at += found + 2;
        let digits = json.get(at..at + 4).filter(|_| json.as_bytes()[at - 1] == b'u');
        if digits.is_some_and(|digits| digits.contains(char::is_lowercase)) {
            capitals.get_or_insert_with(|| json.to_owned())[at..at + 4].make_ascii_uppercase();
        }
    }
    capitals
}

fn valid(body: &[u8]) -> Option<&str> {
    str::from_utf8(body).ok().filter(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
}

/// `json` must be valid.
fn write(json: &str, layout: &Layout, escapes: Escapes) -> Option<String> {
    let limit = (json.len() * MAX_GROWTH + 4096).min(json.len() + MAX_ADDED);
    let (mut out, mut depth, mut previous) = (String::with_capacity(json.len()), 0, "");
    for token in tokens(json) {
        let (opened, closes) = (matches!(previous, "{" | "["), matches!(token, "}" | "]"));
        depth = depth + usize::from(opened) - usize::from(closes);
        if let Some(indent) = layout.indent.filter(|_| previous == "," || opened != closes) {
            out.extend(iter::once("\n").chain(iter::repeat_n(indent, depth)));
        }
        match (token, escapes) {
            (",", _) => out += layout.comma,
            (":", _) => out += layout.colon,
            (_, Some(escapes)) if token.starts_with('"') => {
                respell(token, escapes, limit, &mut out)?
            }
            _ => out += token,
        }
        if out.len() > limit {
            return None;
        }
        previous = token;
    }
    Some(out)
}

fn tokens(mut rest: &str) -> impl Iterator<Item = &str> {
    iter::from_fn(move || {
        rest = rest.trim_start();
        let length = match rest.bytes().next()? {
            b'{' | b'}' | b'[' | b']' | b',' | b':' => 1,
            b'"' => {
                let mut escaped = false;
                let is_end = |byte| {
                    let is_end = byte == b'"' && !escaped;
                    escaped = byte == b'\\' && !escaped;
                    is_end
                };
                rest.bytes().skip(1).position(is_end)? + 2
            }
            _ => rest.find([',', '}', ']']).unwrap_or(rest.len()),
        };
        let token;
        (token, rest) = rest.split_at(length);
        Some(token.trim_end())
    })
}

fn respell(
    string: &str,
    is_escaped: fn(char) -> bool,
    limit: usize,
    out: &mut String,
) -> Option<()> {
    if !string.contains(|c| c == '\\' || is_escaped(c)) {
        out.push_str(string);
        return Some(());
    }
    let plain = serde_json::to_string(&serde_json::from_str::<String>(string).ok()?).ok()?;
    for c in plain.chars() {
        match c {
            _ if out.len() > limit => return None,
            _ if !is_escaped(c) => out.push(c),
            '/' => out.push_str("\\/"),
            _ => {
                let mut units = [0; 2];
                let mut units = c.encode_utf16(&mut units).iter();
                units.try_for_each(|unit| write!(out, "\\u{unit:04x}")).ok()?;
            }
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn layouts_agree_with_serde_json() {
        let text = r#" { "b" : [ 1 , { } , [ ] , "\"\\" ] , "a" : { "x,]" : null } } "#;
        let value: Value = serde_json::from_str(text).unwrap();
        assert_eq!(write(text, &LAYOUTS[0], None).unwrap(), value.to_string());
        assert_eq!(write(text, &LAYOUTS[2], None).unwrap(), format!("{value:#}"));
    }

    #[test]
    fn numbers_stay_and_strings_are_respelt() {
        let all: Vec<_> = spellings(r#"[1.50, "\u00e9/🦀"]"#.as_bytes()).map(|s| s.0).collect();
        for wanted in [r#"[1.50,"é/🦀"]"#, r#"[1.50,"\u00e9\/\ud83e\udd80"]"#] {
            assert!(all.iter().any(|spelling| spelling == wanted), "{wanted}");
        }
        assert_eq!(spellings(b"{").count(), 0);
    }
}
