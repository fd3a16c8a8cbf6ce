//! The schemes that cannot be data, as `docs/aws.md`, `docs/rfc9421.md` and `docs/oauth2.md` describe
//! them.

mod fps;
mod rfc9421;
mod sigv4;
#[cfg(test)]
mod tests;
mod token;

use std::{borrow::Cow, fmt::Display};

use http::header::HOST;

use super::{Context, Engine, Note, Options, Origin, Request, language::VARIANT_KEYS, trace};
use crate::document::{Item, Table};

type Build = fn(Settings<'_>) -> Option<Box<dyn Engine>>;

const ENGINES: &[(&str, Build)] = &[
    ("aws-sigv4", sigv4::build),
    ("rfc9421", rfc9421::build),
    ("amazon-fps", fps::build),
    ("aws-sigv4a", sigv4::build_v4a),
    ("oauth2", token::oauth2),
    ("google-service-account", token::google),
    ("microsoft-entra", token::entra),
    ("github-app", token::github),
];

/// Builds the engine that `engine`, a key of `table`, names.
pub(super) fn compile(
    engine: Item<'_>,
    table: &Table<'_>,
    options: &Options,
) -> Option<Box<dyn Engine>> {
    let foreign = VARIANT_KEYS.iter().chain(&["inflate", "default_headers", "variant"]);
    for item in foreign.filter_map(|key| table.get(key)) {
        item.error("a scheme with `engine` is set up by its options alone");
    }
    engine.choice(ENGINES)?(Settings { engine, options })
}

/// A route's options as an engine reads them. A reader that fails records why.
#[derive(Clone, Copy)]
struct Settings<'a> {
    engine: Item<'a>,
    options: &'a Options,
}

impl<'a> Settings<'a> {
    fn read<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Option<T> {
        let parsed = parse(self.get(name)?);
        parsed.map_err(|fault| self.error(format!("`options.{name}` {fault}"))).ok()
    }

    fn require<T, E: Display>(
        &self,
        name: &str,
        parse: impl FnOnce(&'a str) -> Result<T, E>,
    ) -> Option<T> {
        if self.get(name).is_none() {
            self.error(format!("the scheme needs `options.{name}`"));
        }
        self.read(name, parse)
    }

    fn flag(&self, name: &str) -> Option<bool> {
        self.read(name, |word| word.parse().map_err(|_| "must be true or false"))
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        Some(self.options.setting(name).ok()?.value.as_ref()?.as_str())
    }

    fn error(&self, message: String) {
        self.engine.problems.error(self.engine.place(), message);
    }
}

/// The `Host` that the sender wrote. An outer proxy may have replaced the header, so it counts only
/// as another spelling of the public URL's host.
fn sent_host<'a>(request: &Request<'a>) -> Cow<'a, str> {
    let public = request.origin.host();
    let header = request.headers.get(HOST).and_then(|value| value.to_str().ok());
    let same = |&authority: &&str| Origin { authority, ..request.origin }.host() == public;
    header.filter(same).map_or(public, Cow::Borrowed)
}

/// The path that the sender called.
fn sent_path(request: &Request<'_>) -> String {
    [request.origin.prefix, request.uri.path()].concat()
}

fn note(cx: &Context<'_>, note: impl FnOnce() -> Note) {
    if let Some(trace) = cx.trace {
        trace.note(note());
    }
}

fn note_field(cx: &Context<'_>, name: &str, value: impl AsRef<[u8]>) {
    note(cx, || Note::Field { name: name.to_owned(), value: trace::shown(value.as_ref()) });
}
