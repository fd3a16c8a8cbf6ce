//! `copy_headers`, `strip_headers` and `set_headers`: what a route changes before it signs.

use http::{HeaderMap, HeaderName, HeaderValue};

use super::sources::Sources;
use crate::document::{Item, Table};

/// They frame the message or concern one connection, and the gateway writes them itself.
const RESERVED: &[&str] = &[
    "connection",
    "content-length",
    "expect",
    "host",
    "keep-alive",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
];

#[derive(Default)]
pub(crate) struct HeaderEdits {
    /// To the first, from the second.
    copy: Vec<(HeaderName, HeaderName)>,
    strip: Vec<HeaderName>,
    /// A value from a file or a variable is marked as sensitive.
    set: Vec<(HeaderName, HeaderValue)>,
}

impl HeaderEdits {
    pub(super) fn read(route: &Table<'_>, sources: &Sources) -> Self {
        let copy = |item: Item<'_>| Some((item.check(editable(item.key))?, item.parse(name)?));
        let set = |item: Item<'_>| Some((item.check(editable(item.key))?, value(item, sources)?));
        // Lists written for other proxies name these too, and the gateway replaces them anyway.
        let strip = |item: Item<'_>| item.parse(name).filter(|name| !is_reserved(name));
        Self {
            copy: route.entries("copy_headers").filter_map(copy).collect(),
            strip: route.list("strip_headers").filter_map(strip).collect(),
            set: route.entries("set_headers").filter_map(set).collect(),
        }
    }

    pub fn apply(&self, headers: &mut HeaderMap) {
        let lines = |from| Vec::from_iter(headers.get_all(from).iter().cloned());
        let copies = Vec::from_iter(self.copy.iter().map(|(to, from)| (to, lines(from))));
        self.strip.iter().for_each(|name| drop(headers.remove(name)));
        for (name, lines) in copies {
            headers.remove(name);
            lines.into_iter().for_each(|line| _ = headers.append(name, line));
        }
        for (name, value) in &self.set {
            headers.insert(name, value.clone());
        }
    }

    pub(super) fn secrets(&self) -> impl Iterator<Item = &[u8]> {
        let values = self.set.iter().map(|(_, value)| value);
        values.filter(|value| value.is_sensitive()).map(HeaderValue::as_bytes)
    }
}

fn name(text: &str) -> Result<HeaderName, &'static str> {
    text.parse().ok().filter(|_| !text.contains('*')).ok_or("must be a header's whole name")
}

fn editable(text: &str) -> Result<HeaderName, &'static str> {
    match name(text)? {
        name if name == "host" => Err("is set with `sign_host`"),
        name if is_reserved(&name) => Err("is written by the gateway, and cannot be set"),
        name => Ok(name),
    }
}

fn is_reserved(name: &HeaderName) -> bool {
    RESERVED.contains(&name.as_str())
}

fn value(item: Item<'_>, sources: &Sources) -> Option<HeaderValue> {
    let bytes = if item.is_table() { sources.secret(item) } else { sources.bytes(item) }?;
    let value = HeaderValue::from_bytes(bytes.trim_ascii());
    let mut value = item.check(value.or(Err("must be one line, without control characters")))?;
    value.set_sensitive(item.is_table());
    Some(value)
}
