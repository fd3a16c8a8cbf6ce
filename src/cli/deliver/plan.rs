//! Whether a capture may be delivered: it verifies, and nothing says that the application has it.

use std::{cell::OnceCell, collections::HashMap, sync::Arc};

use crate::{
    cli::{
        captures::{self, Entry, Listing},
        request_file, verify,
    },
    config::Config,
    pipeline::{Attempt, AttemptState, Journal, Masked, Obstacle, Recovered, recover},
    refusal::Reason,
    replay::{Fingerprint, Fingerprints},
    scheme::{Direction, KeySet},
};

/// A config's captures, and what is known of their deliveries.
pub(in crate::cli) struct Recovery<'c> {
    pub(super) config: &'c Config,
    pub(super) journal: Journal,
    /// Newest first.
    pub entries: Vec<Arc<Entry>>,
    may_fetch: bool,
    /// The events that the gateway has passed on or that were delivered, each with the id of its capture.
    passed: OnceCell<HashMap<Fingerprint, String>>,
    /// The first body that came with each message that would fit any.
    first_bodies: OnceCell<HashMap<Fingerprint, Fingerprint>>,
}

pub(in crate::cli) struct Plan<'c> {
    pub recovered: Recovered<'c>,
    /// What the operator should weigh before confirming.
    pub caveats: Vec<String>,
    /// Why the application may have it already.
    pub doubt: Option<&'static str>,
}

impl<'c> Recovery<'c> {
    pub fn new(config: &'c Config, may_fetch: bool) -> Result<Self, String> {
        Ok(Self {
            journal: Journal::open(captures::settings(config)?)?,
            entries: Listing::default().read(config)?,
            config,
            may_fetch,
            passed: OnceCell::new(),
            first_bodies: OnceCell::new(),
        })
    }

    pub fn last_attempt(&self, entry: &Entry) -> Option<&Attempt> {
        self.journal.of_capture(&entry.about.id)
    }

    /// The error says why the request cannot be delivered.
    pub fn plan(&self, entry: &Entry) -> Result<Plan<'c>, String> {
        let (about, own) = (&entry.about, self.last_attempt(entry));
        if about.was_passed_on() {
            return Err("the gateway passed it on when it arrived".into());
        }
        if let Some(Attempt { state: AttemptState::Delivered, time, .. }) = own {
            return Err(format!("it was delivered at {time}"));
        }
        let recovered = self.verified(entry)?;
        let Fingerprints { event, binding, .. } = recovered.fingerprints;
        if binding.is_some_and(|binding| !self.is_first_body(binding)) {
            return Err("its signature had come with another body before".into());
        }
        if let Some(id) = event.and_then(|event| self.passed().get(&event)) {
            return Err(format!("the application has had a copy of it, {id}"));
        }
        let earlier = event.and_then(|event| self.journal.of_event(event)).or(own);
        if let Some(Attempt { state: AttemptState::Delivered, time, id, .. }) = earlier {
            return Err(format!("a copy of it, {id}, was delivered at {time}"));
        }
        let unanswered = [Reason::UpstreamTimeout, Reason::UpstreamFailed];
        let is_unanswered = earlier.is_some_and(|attempt| attempt.state == AttemptState::Unknown)
            || unanswered.iter().any(|reason| about.reason() == Some(reason.code()));
        let doubt = match about.outcome {
            None => Some("an older release captured it, and monitor mode may have forwarded it"),
            Some(_) => is_unanswered
                .then_some("an attempt got no answer, so the application may have acted on it"),
        };
        let caveats = doubt.map(String::from).into_iter().chain(self.caveats(entry, &recovered));
        Ok(Plan { caveats: caveats.collect(), recovered, doubt })
    }

    fn verified(&self, entry: &Entry) -> Result<Recovered<'c>, String> {
        let (head, body) = request_file::read_capture(&entry.file, self.config)?.into_parts();
        let mut attempt = recover(self.config, &head, &body);
        // The keys that were fetched for another capture need not hold this one's.
        if matches!(&attempt, Err(Obstacle::Refused(r)) if r.reason == Reason::UnknownKey) {
            let all = self.config.inbound_routes().filter_map(|route| route.protection.as_ref());
            all.filter(|p| p.key_source.is_some()).for_each(|p| p.replace_keys(KeySet::default()));
            attempt = recover(self.config, &head, &body);
        }
        if let (Err(Obstacle::NeedsKey(protection, name)), true) = (&attempt, self.may_fetch) {
            verify::fetch_keys(protection, name, entry.about.time)?;
            attempt = recover(self.config, &head, &body);
        }
        attempt.map_err(|obstacle| match obstacle {
            Obstacle::Refused(refusal) => format!("it does not verify ({refusal})"),
            Obstacle::NeedsKey(..) => "its key has to be fetched; add --fetch".into(),
            Obstacle::Other(why) => why.into(),
        })
    }

    fn is_first_body(&self, (message, body): (Fingerprint, Fingerprint)) -> bool {
        // The oldest comes last, and so stays in the map.
        let bindings =
            || self.entries.iter().filter_map(|e| self.fingerprints(e)?.binding).collect();
        self.first_bodies.get_or_init(bindings).get(&message).is_none_or(|first| *first == body)
            && self.journal.body_of(message).is_none_or(|first| first == body)
    }

    fn passed(&self) -> &HashMap<Fingerprint, String> {
        self.passed.get_or_init(|| {
            // The journal's own fingerprints no longer fit once a route's label has changed.
            let was_delivered = |entry| {
                self.last_attempt(entry).is_some_and(|last| last.state == AttemptState::Delivered)
            };
            let passed =
                self.entries.iter().filter(|e| e.about.was_passed_on() || was_delivered(e));
            passed
                .filter_map(|e| Some((self.fingerprints(e)?.event?, e.about.id.clone())))
                .collect()
        })
    }

    fn fingerprints(&self, entry: &Entry) -> Option<Fingerprints> {
        self.verified(entry).ok().map(|recovered| recovered.fingerprints)
    }

    fn caveats(&self, entry: &Entry, recovered: &Recovered<'_>) -> Vec<String> {
        let (route, scheme) = (recovered.route, &recovered.protection.scheme);
        let copies = match recovered.fingerprints.event {
            None => "this route forwards copies, so the application gets any retry of it too",
            Some(_) if route.captures_all => "no retry of it is among the accepted captures",
            Some(_) => {
                "accepted requests are not captured, so a retry that has passed since may go unnoticed"
            }
        };
        let masked = entry.about.masked.iter().map(|part| match part {
            Masked::Header(name) => format!("the header {name} was masked, and is left out"),
            Masked::Target | Masked::Body => {
                "a credential in the query was masked, and is left out".into()
            }
        });
        let others = [
            scheme
                .coverage
                .body_gap()
                .map(|gap| format!("{gap}, so make sure that the provider sent this one")),
            scheme
                .always_needs_answer()
                .map(|why| format!("the provider will not get the answer, although {why}")),
            self.config
                .preserves_header_case(Direction::Inbound)
                .then(|| "a capture has the names of its headers in lower case".into()),
        ];
        [copies.into()].into_iter().chain(masked).chain(others.into_iter().flatten()).collect()
    }
}
