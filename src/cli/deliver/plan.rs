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
    /// The events that the gateway has passed on, each with the id of its capture.
    passed: OnceCell<HashMap<Fingerprint, String>>,
    /// The first body that came with each message that would fit any.
    first_bodies: OnceCell<HashMap<Fingerprint, Fingerprint>>,
}

pub(in crate::cli) struct Plan<'c> {
    pub recovered: Recovered<'c>,
    /// What the operator should weigh before confirming.
    pub caveats: Vec<String>,
    /// An earlier attempt has ended without an answer.
    pub may_have_arrived: bool,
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
        // A capture of the first release does not say whether its route only monitored.
        if recovered.protection.monitor && about.route.is_none() {
            return Err("its route is in monitor mode, which forwards every request".into());
        }
        let Fingerprints { event, binding, .. } = recovered.fingerprints;
        if binding.is_some_and(|binding| !self.is_first_body(binding)) {
            return Err("its signature had come with another body before".into());
        }
        if let Some(id) = event.and_then(|event| self.passed().get(&event)) {
            return Err(format!("the gateway has passed on a copy of it, {id}"));
        }
        let earlier = event.and_then(|event| self.journal.of_event(event)).or(own);
        if let Some(Attempt { state: AttemptState::Delivered, time, id, .. }) = earlier {
            return Err(format!("a copy of it, {id}, was delivered at {time}"));
        }
        let unanswered = [Reason::UpstreamTimeout, Reason::UpstreamFailed];
        let may_have_arrived = earlier
            .is_some_and(|attempt| attempt.state == AttemptState::Unknown)
            || unanswered.iter().any(|reason| about.reason() == Some(reason.code()));
        let caveats = self.caveats(entry, &recovered, may_have_arrived);
        Ok(Plan { recovered, caveats, may_have_arrived })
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
            let passed = self.entries.iter().filter(|entry| entry.about.was_passed_on());
            passed
                .filter_map(|e| Some((self.fingerprints(e)?.event?, e.about.id.clone())))
                .collect()
        })
    }

    fn fingerprints(&self, entry: &Entry) -> Option<Fingerprints> {
        self.verified(entry).ok().map(|recovered| recovered.fingerprints)
    }

    fn caveats(
        &self,
        entry: &Entry,
        recovered: &Recovered<'_>,
        may_have_arrived: bool,
    ) -> Vec<String> {
        let copies = match recovered.fingerprints.event {
            Some(_) => {
                "if a retry of this event has passed the gateway since, the application may get it twice"
            }
            None => {
                "this route forwards copies, so the application gets any retry of this request too"
            }
        };
        let unanswered =
            "an earlier attempt got no answer, so the application may have acted on it";
        let gap = recovered.protection.scheme.coverage.body_gap();
        let gap = gap.map(|gap| format!("{gap}, so make sure that the provider sent this one"));
        let waited = recovered.protection.scheme.always_needs_answer();
        let waited =
            waited.map(|why| format!("the provider will not get the answer, although {why}"));
        let left_out = entry.about.masked.iter().filter_map(|part| match part {
            Masked::Header(name) => Some(format!("the header {name} was masked, and is left out")),
            Masked::Target | Masked::Body => None,
        });
        let case = self.config.preserves_header_case(Direction::Inbound);
        let case = case.then_some("a capture has the names of its headers in lower case");
        let first = may_have_arrived.then_some(unanswered).into_iter().chain([copies]).chain(case);
        first.map(String::from).chain(gap).chain(waited).chain(left_out).collect()
    }
}
