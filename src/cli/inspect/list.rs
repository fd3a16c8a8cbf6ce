//! The live list: captures and stored events together, newest first.

use std::cmp::Reverse;

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    cli::{
        Unusable,
        captures::{Entry, Listing},
        queue::{Visit, event_id, event_json},
        request_file,
    },
    config::{Config, ConfigSource, Inputs, Secrets},
    pipeline::Journal,
};

const MAX_ROWS: usize = 300;

/// What is asked for every second, and so is kept between the calls.
pub(super) struct Overview {
    source: ConfigSource,
    /// The last that has loaded.
    config: Config,
    inputs: Inputs,
    /// Why the files as they are now do not load.
    errors: Vec<String>,
    listing: Listing,
}

pub(super) struct Filter {
    /// `refused`, `accepted`, `queued` or `dead`.
    pub kind: Option<String>,
    pub route: Option<String>,
    /// Words that a row must all hold.
    pub text: Option<String>,
}

#[derive(Default)]
struct Rows {
    rows: Vec<(Timestamp, Value)>,
    /// Of all that there are, whatever the filter.
    refused: u64,
    accepted: u64,
    queued: u64,
    dead: u64,
    has_more: bool,
}

impl Overview {
    pub fn new(source: ConfigSource) -> Result<Self, Unusable> {
        let (config, inputs) = source.load_watched();
        Ok(Self {
            config: config?,
            source,
            inputs,
            errors: Vec::new(),
            listing: Listing::default(),
        })
    }

    pub fn config(&mut self) -> &Config {
        if self.inputs.reread() != self.inputs {
            let loaded;
            (loaded, self.inputs) = self.source.load_watched();
            self.errors.clear();
            match loaded {
                Ok(config) => self.config = config,
                Err(invalid) => self.errors.extend(invalid.0.iter().map(ToString::to_string)),
            }
        }
        &self.config
    }

    pub fn max_paste(&self) -> u64 {
        request_file::max_size(&self.config)
    }

    pub fn list(&mut self, filter: &Filter) -> Value {
        self.config();
        let mut found = Rows::default();
        let of_captures = self.add_captures(filter, &mut found);
        let of_events = self.add_events(filter, &mut found).map_err(|error| error.to_string());
        found.rows.sort_by_key(|(time, _)| Reverse(*time));
        let Rows { rows, refused, accepted, queued, dead, has_more } = found;
        json!({
            "config": &*self.config.name,
            "config_errors": self.errors,
            "troubles": Vec::from_iter([of_captures, of_events].into_iter().filter_map(Result::err)),
            "is_capturing": self.config.capture.is_some(),
            "routes": Vec::from_iter(self.config.inbound_routes().map(|route| &route.label)),
            "counts": { "refused": refused, "accepted": accepted, "queued": queued, "dead": dead },
            "more": has_more || rows.len() > MAX_ROWS,
            "rows": Value::from_iter(rows.into_iter().take(MAX_ROWS).map(|(_, row)| row)),
        })
    }

    fn add_captures(&mut self, filter: &Filter, found: &mut Rows) -> Result<(), String> {
        let Some(settings) = &self.config.capture else { return Ok(()) };
        let (journal, secrets) = (Journal::open(settings), Secrets::of(&self.config, &[]));
        let delivery = |entry: &Entry| journal.as_ref().ok()?.of_capture(&entry.about.id);
        for entry in self.listing.read(&self.config)? {
            let (kind, count) = match entry.about.is_at_fault() {
                true => ("refused", &mut found.refused),
                false => ("accepted", &mut found.accepted),
            };
            *count += 1;
            if found.rows.len() <= MAX_ROWS {
                let row =
                    entry.json(&secrets, delivery(&entry).map(|attempt| attempt.state.name()));
                found.rows.extend(filter.pass(kind, row).map(|row| (entry.about.time, row)));
            }
        }
        journal.map(drop)
    }

    /// Of a long line, those at its front.
    fn add_events(&self, filter: &Filter, found: &mut Rows) -> Result<(), Unusable> {
        Visit::with(&self.config, async |visit| {
            let mut routes = visit.routes(None)?;
            found.queued = routes.iter().map(|tally| tally.queued).sum();
            found.dead = routes.iter().map(|tally| tally.dead).sum();
            routes.retain(|tally| filter.route.as_ref().is_none_or(|route| *route == tally.route));

            let mut events = Vec::new();
            if let Some(Ok(id)) = filter.text.as_deref().map(event_id) {
                events.extend(visit.find(&id).await?);
            } else {
                for dead in [false, true].into_iter().filter(|dead| filter.takes(kind(*dead))) {
                    let page = visit.oldest(&routes, &[dead], None, MAX_ROWS + 1).await?;
                    found.has_more |= page.len() > MAX_ROWS;
                    events.extend(page);
                }
            }
            for event in events {
                let row = filter.pass(kind(event.is_dead), event_json(&event, visit));
                found.rows.extend(row.map(|row| (event.arrived, row)));
            }
            Ok(())
        })
    }
}

impl Filter {
    fn takes(&self, kind: &str) -> bool {
        self.kind.as_ref().is_none_or(|wanted| wanted == kind)
    }

    /// The row with its kind, if it is wanted.
    fn pass(&self, kind: &str, mut row: Value) -> Option<Value> {
        row["kind"] = kind.into();
        let searched = [
            "id",
            "route",
            "request",
            "kind",
            "outcome",
            "status",
            "reason",
            "delivery",
            "last_result",
        ];
        let holds = |word: &str| {
            let values = searched.iter().filter_map(|key| row.get(key).filter(|v| !v.is_null()));
            values.map(Value::to_string).any(|value| value.to_lowercase().contains(word))
        };
        let is_wanted = self.takes(kind)
            && self.route.as_ref().is_none_or(|route| row["route"] == **route)
            && self.text.iter().all(|text| text.to_lowercase().split_whitespace().all(holds));
        is_wanted.then_some(row)
    }
}

fn kind(is_dead: bool) -> &'static str {
    if is_dead { "dead" } else { "queued" }
}
