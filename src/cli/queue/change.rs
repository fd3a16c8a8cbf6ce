//! `countersign queue retry` and `countersign queue drop`

use std::{collections::BTreeMap, process::ExitCode};

use clap::{ArgGroup, Args};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::{
    format,
    visit::{Visit, event_id},
};
use crate::{
    cli::{Outcome, Unusable, output},
    queue::{Event, Tally},
};

/// Gateways cannot store an event while a batch is written.
const BATCH: usize = 500;

#[derive(Args)]
#[command(group(ArgGroup::new("events").required(true).multiple(true)))]
pub(super) struct Selection {
    /// The events' ids
    #[arg(value_name = "ID", value_parser = event_id, group = "events")]
    #[arg(conflicts_with_all = ["dead", "route", "all"])]
    ids: Vec<String>,
    /// The events that were given up on
    #[arg(long, group = "events", conflicts_with = "all")]
    dead: bool,
    /// The events of this route only
    #[arg(long, value_name = "NAME", group = "events")]
    route: Option<String>,
    /// Dead and queued events alike
    #[arg(long, group = "events")]
    all: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Action {
    Retry,
    Drop,
}

struct Change<'a> {
    action: Action,
    visit: &'a Visit<'a>,
    /// How many events it has reached so far, by route.
    done: BTreeMap<String, u64>,
}

impl Selection {
    pub async fn run(mut self, action: Action, visit: &Visit<'_>, json: bool) -> Outcome {
        self.ids.sort();
        self.ids.dedup();
        let (mut named, mut failure) = (Vec::new(), None);
        for id in &self.ids {
            match visit.find(id).await? {
                Some(event) => named.push(event),
                None => failure = Some(visit.lacks(id)),
            }
        }
        if let Some(status) = failure {
            output::error("nothing was changed");
            return Ok(status);
        }

        let mut change = Change { action, visit, done: BTreeMap::new() };
        let changed = match named.is_empty() {
            true => change.of_routes(&self.routes(action, visit)?, self.dead).await,
            false => change.of_events(named).await,
        };
        if let Err(Unusable(mut messages)) = changed {
            let (verb, count) = (action.past(), format::events(change.total()));
            messages.push(format!("{verb} at least {count} before that"));
            return Err(Unusable(messages));
        }
        change.report(json)?;
        Ok(ExitCode::SUCCESS)
    }

    fn routes(&self, action: Action, visit: &Visit<'_>) -> Result<Vec<Tally>, Unusable> {
        let routes = visit.routes(self.route.as_deref())?;
        // One forgotten `--dead` must not cost the events that would have been delivered.
        if action == Action::Drop
            && !(self.dead || self.all)
            && let Some(tally) = routes.iter().find(|tally| !visit.is_orphaned(&tally.route))
        {
            return Err(Unusable::new(format!(
                "`{}` is still delivered to, and has {} queued and {} dead; add --dead to drop only \
                 the dead, or --all to drop both",
                format::visible(&tally.route),
                format::events(tally.queued),
                tally.dead
            )));
        }
        Ok(routes)
    }
}

impl Change<'_> {
    async fn of_events(&mut self, mut events: Vec<Event>) -> Result<(), Unusable> {
        events.sort_by(|a, b| a.route.cmp(&b.route));
        for of_route in events.chunk_by(|a, b| a.route == b.route) {
            for batch in of_route.chunks(BATCH) {
                self.apply(batch).await?;
            }
        }
        Ok(())
    }

    /// Leaves alone what is stored or revived after the command began. That also ends a retry, which
    /// moves each event to the end of its line.
    async fn of_routes(&mut self, routes: &[Tally], only_dead: bool) -> Result<(), Unusable> {
        for Tally { route, .. } in routes {
            // The dead come second, since a queued event may join them meanwhile.
            for dead in [false, true].into_iter().filter(|dead| *dead || !only_dead) {
                let mut after = None;
                loop {
                    let mut batch = self.visit.page(route, dead, after.as_ref(), BATCH).await?;
                    batch.retain(|event| event.since < self.visit.began);
                    self.apply(&batch).await?;
                    after = batch.pop();
                    if after.is_none() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    /// The events are of one route.
    async fn apply(&mut self, batch: &[Event]) -> Result<(), Unusable> {
        let (Some(first), Some(store)) = (batch.first(), &self.visit.store) else { return Ok(()) };
        let started = Instant::now();
        let count = match self.action {
            Action::Retry => store.revive(batch).await,
            Action::Drop => store.remove(batch).await,
        };
        let count = count.map_err(|error| self.visit.failed(error))?;
        *self.done.entry(first.route.clone()).or_default() += count as u64;
        // Writers of a file do not wait in line, so a gateway would starve without these gaps.
        sleep(started.elapsed()).await;
        Ok(())
    }

    fn report(&self, json: bool) -> Result<(), Unusable> {
        let verb = self.action.past();
        if self.action == Action::Retry {
            let orphans = self.done.keys().filter(|route| self.visit.is_orphaned(route));
            orphans.for_each(|route| output::warning(format::how_to_adopt(route)));
        }
        if json {
            return output::json(&json!({ verb: self.total(), "routes": self.done }));
        }
        if self.done.is_empty() {
            return output::text(format!("{verb} nothing: no event matches\n"));
        }
        let lines = self.done.iter().map(|(route, count)| {
            format!("{verb} {} of {}\n", format::events(*count), format::visible(route))
        });
        output::text(lines.collect::<String>())
    }

    fn total(&self) -> u64 {
        self.done.values().sum()
    }
}

impl Action {
    fn past(self) -> &'static str {
        match self {
            Self::Retry => "retried",
            Self::Drop => "dropped",
        }
    }
}
