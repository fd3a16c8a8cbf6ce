//! The search for the mistake behind a refusal.
//!
//! Each module undoes one kind of mistake and verifies again. Nothing is reported on suspicion: a
//! diagnosis is a change with which the signature matches. It never changes the verdict.

mod body;
mod clock;
mod key;
mod scheme;
mod token;
mod url;

use std::{cell::Cell, sync::Arc};

use http::request::Parts;
use jiff::Timestamp;
use serde::Serialize;

use super::report;
use crate::{
    config::{Config, Protection, Route, Secrets},
    pipeline::Admitted,
    refusal::Reason,
    scheme::{Context, Key, KeySet, Note, Request, Scheme, Trace, Validity, Verdict},
};

/// The bytes that one search may verify. Each attempt counts as at least [`LEAST_COST`].
const BUDGET: usize = 1 << 30;
const LEAST_COST: usize = 64 << 10;

pub(super) enum Finding {
    Found(Diagnosis),
    Nothing {
        exhaustive: bool,
    },
    /// The refusal's reason is the whole story.
    NotSought,
}

#[derive(Serialize)]
pub(super) struct Diagnosis {
    /// Stable, and listed in `docs/debugging.md`.
    code: &'static str,
    pub cause: String,
    pub fix: String,
}

/// A refused request, and the route that refused it.
pub(super) struct Case<'a> {
    config: &'a Config,
    route: &'a Route,
    protection: &'a Protection,
    request: Request<'a>,
    /// With the forwarding headers that the gateway did not believe.
    head: &'a Parts,
    /// Takes a signature of any age.
    timeless: Context<'a>,
    now: Timestamp,
    notes: Vec<Note>,
    /// Whether the signature matches with nothing changed.
    is_genuine: bool,
    budget: Cell<usize>,
}

impl<'a> Case<'a> {
    pub fn new(
        config: &'a Config,
        protection: &'a Protection,
        admitted: &'a Admitted<'a>,
        head: &'a Parts,
        body: &'a [u8],
        now: Timestamp,
    ) -> Self {
        let mut case = Self {
            config,
            route: admitted.route,
            protection,
            request: admitted.request(body),
            head,
            timeless: Context { tolerance: None, ..admitted.context(Timestamp::UNIX_EPOCH) },
            now,
            notes: Vec::new(),
            is_genuine: false,
            budget: Cell::new(BUDGET),
        };
        (case.is_genuine, case.notes) = case.traced(&protection.scheme, admitted.keys());
        case
    }

    /// What the route's scheme read and computed, past the point where a stale time would stop it.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    pub fn diagnose(&self, reason: Reason, time_is_known: bool) -> Finding {
        if let Some(diagnosis) = token::search(self, reason, time_is_known) {
            return Finding::Found(diagnosis);
        }
        // Nothing can be tried without a key.
        if self.timeless.keys.is_empty() && !self.is_genuine {
            return Finding::NotSought;
        }
        if self.is_genuine {
            let clock = is_about_time(reason).then(|| clock::offset(self, time_is_known));
            return clock.map_or(Finding::NotSought, Finding::Found);
        }
        let is_unreadable = matches!(
            reason,
            Reason::MissingSignature
                | Reason::MalformedSignature
                | Reason::MissingField
                | Reason::MalformedField
                | Reason::MalformedBody
                | Reason::UnknownKey
        );
        if !is_unreadable && reason != Reason::SignatureMismatch && !is_about_time(reason) {
            return Finding::NotSought;
        }
        // Where two changes match, the earlier has the simpler fix.
        let searches = [
            scheme::option,
            key::spelling,
            key::decoding,
            key::elsewhere,
            clock::unit,
            body::search,
            scheme::construction,
            scheme::another,
            url::search,
        ];
        match searches.iter().find_map(|search| search(self)) {
            Some(diagnosis) => Finding::Found(diagnosis),
            None => Finding::Nothing { exhaustive: self.can_afford_more() },
        }
    }

    /// The offset of a refused time, where the diagnosis is about something else.
    pub fn remark_on_time(&self, reason: Reason, finding: &Finding, known: bool) -> Option<String> {
        let is_told =
            matches!(finding, Finding::Found(found) if self.is_genuine || found.code == "clock");
        (is_about_time(reason) && !is_told).then(|| clock::remark(self, known))
    }

    fn matches_request(&self, request: &Request<'_>) -> bool {
        self.matches(&self.protection.scheme, self.timeless.keys, request, None)
    }

    fn matches_key(&self, key: Key) -> bool {
        self.matches(&self.protection.scheme, &[key.into()], &self.request, None)
    }

    fn matches_scheme(&self, scheme: &Scheme) -> bool {
        self.matches(scheme, &self.keys_for(scheme), &self.request, None)
    }

    fn traced(&self, scheme: &Scheme, keys: &[Arc<Key>]) -> (bool, Vec<Note>) {
        let trace = Trace::default();
        (self.matches(scheme, keys, &self.request, Some(&trace)), trace.into_notes())
    }

    fn matches(
        &self,
        scheme: &Scheme,
        keys: &[Arc<Key>],
        request: &Request<'_>,
        trace: Option<&Trace>,
    ) -> bool {
        if !self.can_afford_more() {
            return false;
        }
        let cost = request.body.len().saturating_mul(keys.len()).max(LEAST_COST);
        self.budget.set(self.budget.get().saturating_sub(cost));
        match scheme.verify(request, &Context { keys, trace, ..self.timeless }) {
            Ok(verdict) => matches!(verdict, Verdict::Verified(_)),
            // These are given only for a correct signature.
            Err(refusal) => matches!(
                refusal.reason,
                Reason::KeyInactive | Reason::KeyNotYetValid | Reason::KeyExpired
            ),
        }
    }

    fn can_afford_more(&self) -> bool {
        self.budget.get() > 0
    }

    /// Those of the route's keys that `scheme` can use.
    fn keys_for(&self, scheme: &Scheme) -> KeySet {
        let remake = |key: &Arc<Key>| {
            Key::new(scheme, key.id.clone(), Validity::ALWAYS, key.material.clone())
        };
        KeySet::new(self.timeless.keys.iter().flat_map(remake).collect())
    }
}

impl Finding {
    /// A diagnosis can quote the request, as in a URL.
    pub fn masked(mut self, secrets: &Secrets) -> Self {
        if let Self::Found(Diagnosis {
            code: "public_url" | "path" | "key_id" | "audience" | "issuer" | "claim",
            cause,
            fix,
        }) = &mut self
        {
            (*cause, *fix) = (report::masked(cause, secrets), report::masked(fix, secrets));
        }
        self
    }
}

impl Diagnosis {
    fn new(code: &'static str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { code, cause: cause.into(), fix: fix.into() }
    }
}

pub(super) fn is_about_time(reason: Reason) -> bool {
    matches!(reason, Reason::StaleTimestamp | Reason::FutureTimestamp)
}

/// The values that a scheme read for one field.
fn fields<'n>(notes: &'n [Note], wanted: &'n str) -> impl Iterator<Item = &'n str> {
    notes.iter().filter_map(move |note| match note {
        Note::Field { name, value } if name == wanted => Some(value.as_str()),
        _ => None,
    })
}
