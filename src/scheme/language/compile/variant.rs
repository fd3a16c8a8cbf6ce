//! One way to sign a request, and the checks that keep a scheme from claiming more than it proves.

use std::{iter, slice};

use http::HeaderName;

use super::{
    definitions::Definitions,
    entry::Entry,
    expr::{Expr, Function},
    field::Field,
    jws::Jws,
    location::{Bodies, Holder, Location},
    nonce::Nonce,
    recipe::Recipe,
    syntax::Names,
    uses::Uses,
};
use crate::{
    crypto::Algorithm,
    document::{Item, Table, Value},
    scheme::{
        Coverage, Duplicates, Extent, Options, encoding::Encoding, json::Pointer, time::Clock,
    },
};

/// The keys that a scheme has and that a variant may override.
pub(crate) const VARIANT_KEYS: &[&str] = &[
    "algorithm",
    "encoding",
    "message",
    "steps",
    "key",
    "timestamp",
    "nonce_length",
    "nonce_format",
    "headers",
    "query",
    "form",
    "json",
    "params",
    "params_body",
    "lists",
    "each",
    "unsigned_body",
    "stream_body",
    "multipart",
    "registered_url",
    "bind",
    "jws",
    "claims",
    "protected",
    "content",
    "require",
];

pub(crate) struct Variant {
    pub name: Option<String>,
    pub when: Option<Expr>,
    pub sign: Option<Expr>,
    /// Must hold for a request whose signature has matched.
    pub require: Option<Expr>,
    /// For a token, the first of those that it may choose.
    pub algorithm: Algorithm,
    pub jws: Option<Jws>,
    pub encoding: Encoding,
    pub key: Recipe,
    pub clock: Clock,
    pub nonce: Nonce,
    pub each: Option<Pointer>,
    /// The fields' names, by [`Field`].
    pub fields: Vec<String>,
    pub entries: Vec<Entry>,
    /// Lists and steps, kept for explaining. The message has them inlined.
    pub steps: Vec<(String, Expr)>,
    pub message: Expr,
    pub uses: Uses,
    pub coverage: Coverage,
    /// Whether the URL may have been signed in another spelling than it arrives in.
    pub registered_url: bool,
    /// What a signature is bound to in place of the body.
    pub bind: Option<Expr>,
    pub duplicates: Option<Duplicates>,
    pub bodies: Bodies,
    /// Whether a request may be signed before its body has arrived.
    pub stream_body: bool,
    /// Whether the scheme signs [challenges](crate::scheme::language::challenge) for anyone who asks.
    pub answers_challenges: bool,
}

impl Variant {
    pub fn compile(table: Table<'_>, options: &Options) -> Option<Self> {
        let names = Names { request: true, ..Names::new(options) };
        let condition = |item: Item<'_>| match item.node.value {
            Value::Boolean(true) => None,
            Value::Boolean(false) => Some(Expr::Absent),
            _ => item.parse(|text| names.expression(text)),
        };
        let jws_table = table.read("jws", |item| item.table(Jws::KEYS));
        let names = Names { token: jws_table.is_some(), ..names };
        let jws = match &jws_table {
            Some(table) => Some(Jws::compile(table, &names)?),
            None => None,
        };
        let (algorithm, encoding) = algorithm_and_encoding(&table, jws.as_ref());
        let usual = if jws.is_some() { Clock::for_tokens } else { Clock::default };
        let clock = table.read("timestamp", Clock::read).unwrap_or_else(usual);

        let secret = jws.is_none() && algorithm.is_none_or(Algorithm::is_symmetric);
        let Definitions { fields, entries, names: mut defined, first_step } =
            Definitions::read(&table, names, Names { secret, ..names })?;
        let names = Names { secret, ..names };
        let message = match (algorithm, table.get("message")) {
            (Some(Algorithm::Token), Some(item)) => {
                item.fail("a `token` scheme signs no message")?
            }
            (Some(Algorithm::Token), None) => Expr::Absent,
            _ => match (&jws_table, Names { defined: &defined, ..names }) {
                (Some(jws), names) => Jws::message(jws, &names)?,
                (None, names) => table.require("message")?.parse(|text| names.template(text))?,
            },
        };

        let key = |item| Recipe::compile(item, &Names { defined: &defined, ..names });
        let key = table.read("key", key).unwrap_or_default();

        let each = table.read("each", |item| item.parse(Pointer::parse));
        let signed = iter::once(&message).chain(key.for_each_request());
        let uses = Uses::of(signed, &entries, each.is_some());
        let mut coverage = uses.coverage(&entries, table.flag("unsigned_body"));
        if jws.is_some() && coverage.body == Extent::Nothing && !coverage.unsigned_body {
            // It takes no body, so it must not lower what the other variants say of theirs.
            coverage.body = Extent::Whole;
        }
        let bind =
            table.read("bind", |item| bind(item, &Names { secret: false, ..names }, &mut coverage));
        let variant = Self {
            name: table.read("name", Item::string),
            when: table.read("when", condition),
            sign: table.read("sign", condition),
            nonce: Nonce::compile(&table),
            stream_body: table.flag("stream_body"),
            require: table.read("require", |item| {
                item.parse(|text| Names { secret: false, ..names }.expression(text))
            }),
            each,
            jws,
            bodies: Bodies {
                params: table.read("params_body", |item| item.choice(&Holder::NAMES[1..3])),
                multipart: table.flag("multipart"),
            },
            answers_challenges: answers_challenges(&table),
            registered_url: table.flag("registered_url"),
            duplicates: table.read("duplicates", |item| item.choice(Duplicates::NAMES)),
            coverage,
            bind,
            steps: defined.split_off(first_step),
            algorithm: algorithm?,
            encoding: encoding?,
            key,
            clock,
            fields: fields.all,
            entries,
            message,
            uses,
        };
        variant.audit(table.get("message").unwrap_or(table.item));
        Some(variant)
    }

    /// A key is prepared for each.
    pub fn algorithms(&self) -> &[Algorithm] {
        self.jws.as_ref().map_or(slice::from_ref(&self.algorithm), |jws| &jws.algorithms)
    }

    pub fn title(&self) -> &str {
        self.name.as_deref().unwrap_or(self.algorithm.name())
    }

    pub fn reads(&self, field: Field) -> bool {
        self.entries.iter().any(|entry| entry.holds(field))
    }

    pub fn reads_header(&self, name: &HeaderName) -> bool {
        let is_it = |at: &Location| matches!(at, Location::Header(ours) if ours == name);
        self.entries.iter().flat_map(Entry::locations).any(is_it)
            || self.expressions().any(|expr| expr.reads_header(name))
    }

    /// Whether choosing this variant or signing in it reads or writes the body.
    fn touches_body(&self) -> bool {
        self.each.is_some()
            || self.expressions().chain(&self.sign).any(Expr::reads_body)
            || self.entries.iter().flat_map(Entry::locations).any(Location::may_be_in_body)
    }

    /// Whether `without_parameter` leaves out anything but the signature, which would pass for signed.
    fn hides_a_parameter(&self) -> bool {
        let is_signature = |name: &[u8]| {
            let carriers = self.entries.iter().filter(|entry| entry.holds(Field::SIGNATURE));
            carriers.flat_map(Entry::locations).any(|at| at.parameter_name() == Some(name))
        };
        let hides = |expr: &Expr| match expr {
            Expr::Call(Function::WithoutParameter, args) => {
                !matches!(&args[..], [_, Expr::Literal(name)] if is_signature(name))
            }
            _ => false,
        };
        self.expressions().any(|expr| expr.any(&hides))
    }

    /// All that verifying evaluates.
    pub fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let checks = self.entries.iter().flat_map(Entry::checks);
        checks.chain([&self.message]).chain(&self.when).chain(&self.require).chain(&self.key.derive)
    }

    fn audit(&self, at: Item<'_>) {
        if !self.reads(Field::SIGNATURE) {
            at.error("no header, parameter or JSON value holds `{signature}`");
        }
        for field in [Field::TIMESTAMP, Field::EXPIRES, Field::ID, Field::NONCE] {
            if self.reads(field) && !self.uses.signs(field, &self.entries) {
                let name = &self.fields[field.0];
                at.error(format!("`{name}` is read but not signed, so a forger could choose it"));
            }
        }
        for entry in self.entries.iter().filter(|entry| !entry.one_of.is_empty()) {
            if !self.uses.covers(entry, 0) {
                at.error(format!("{} is pinned but not signed", entry.location));
            }
        }
        if self.stream_body && self.touches_body() {
            at.error("`stream_body` is for a scheme that neither reads nor writes the body");
        }
        if self.jws.is_some() && self.uses.lists.iter().any(|list| list.named_by.is_some()) {
            at.error("`named_by` does not go with `jws`");
        }
        if self.hides_a_parameter() {
            at.error(
                "`without_parameter` may leave out only the parameter that holds `{signature}`",
            );
        }
        let has_claims = self.entries.iter().any(|e| matches!(e.location, Location::Claim(_)));
        if has_claims && self.jws.as_ref().is_some_and(|jws| jws.is_detached) {
            at.error("a token with a detached `payload` has no claims");
        }
        let keyed = self.message.any(&|expr| matches!(expr, Expr::Secret));
        if matches!(self.algorithm, Algorithm::Digest(_)) && !keyed {
            at.error("a plain hash proves nothing unless the message holds `{secret}`");
        }
        let is_hmac = matches!(self.algorithm, Algorithm::Hmac(_)) && self.jws.is_none();
        let is_derived = self.key.for_each_request().is_some();
        if is_derived && !is_hmac {
            at.error("only an HMAC's key can be derived from the request");
        }
        if self.answers_challenges && (is_derived || !is_hmac) {
            at.error(
                "a handshake's `challenge` needs an HMAC whose key is the same for all requests",
            );
        }
    }
}

/// A token names its own, within what `jws` allows.
fn algorithm_and_encoding(
    table: &Table<'_>,
    jws: Option<&Jws>,
) -> (Option<Algorithm>, Option<Encoding>) {
    let (strays, why): (&[_], _) = match jws {
        Some(_) => (&["algorithm", "encoding", "message"], "does not go with `jws`"),
        None => (&["claims", "protected", "content"], "needs `jws`"),
    };
    strays.iter().filter_map(|key| table.get(key)).for_each(|stray| stray.error(why));
    if let Some(jws) = jws {
        return (jws.algorithms.first().copied(), Some(Encoding::Base64Url));
    }
    let algorithms: Vec<_> = Algorithm::ALL.iter().map(|a| (a.name(), *a)).collect();
    (
        table.require("algorithm").and_then(|item| item.choice(&algorithms)),
        table.require("encoding").and_then(|item| item.choice(Encoding::NAMES)),
    )
}

fn answers_challenges(table: &Table<'_>) -> bool {
    let mut handshakes = table.list("handshake");
    handshakes.any(|handshake| handshake.node.get("challenge").is_some())
}

/// Reads `bind`, and notes in `coverage` what follows from it.
fn bind(item: Item<'_>, names: &Names<'_>, coverage: &mut Coverage) -> Option<Expr> {
    let Value::String(text) = &item.node.value else {
        return item.fail(r#"must be "off", or a template such as "{query} {body}""#);
    };
    if text.eq_ignore_ascii_case("off") {
        (coverage.bound, coverage.reused) = (false, true);
        return None;
    }
    if !coverage.time && !coverage.id {
        return item.fail(
            "needs a signed timestamp, id or nonce, or every request would be bound to the first",
        );
    }
    coverage.bound = true;
    item.check(names.template(text))
}
