//! `countersign queue list`

use std::process::ExitCode;

use clap::{Args, value_parser};
use serde_json::{Value, json};

use super::{
    format,
    visit::{Visit, event_id},
};
use crate::{
    cli::{
        Outcome, Unusable,
        output::{self, CAUTION},
        table::table,
    },
    queue::{Event, Tally},
};

#[derive(Args)]
pub(super) struct List {
    /// Only this route's events
    #[arg(long, value_name = "NAME")]
    route: Option<String>,
    /// Only the events that were given up on
    #[arg(long)]
    dead: bool,
    /// The most events to list, up to 10000
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u16).range(..=10_000))]
    limit: u16,
    /// Go on after this event
    #[arg(long, value_name = "ID", value_parser = event_id)]
    after: Option<String>,
}

struct Listing {
    routes: Vec<Tally>,
    events: Vec<Event>,
    has_more: bool,
}

impl List {
    pub async fn run(self, visit: &Visit<'_>, json: bool) -> Outcome {
        let after = match &self.after {
            Some(id) => match visit.find(id).await? {
                None => return Ok(visit.lacks(id)),
                found => found,
            },
            None => None,
        };
        let listing = self.read(visit, after.as_ref()).await?;
        if json {
            output::json(&listing.json(visit))?;
        } else {
            output::text(listing.summary(visit) + "\n" + &listing.page(visit, self.dead))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    async fn read(&self, visit: &Visit<'_>, after: Option<&Event>) -> Result<Listing, Unusable> {
        let (routes, limit) = (visit.routes(self.route.as_deref())?, usize::from(self.limit));
        let dead: &[bool] = if self.dead { &[true] } else { &[true, false] };
        let mut events = visit.oldest(&routes, dead, after, limit + 1).await?;
        let has_more = events.len() > limit;
        events.truncate(limit);
        Ok(Listing { routes, events, has_more })
    }
}

impl Listing {
    fn summary(&self, visit: &Visit<'_>) -> String {
        let heading = format!("In {}:\n\n", visit.place());
        if self.routes.is_empty() {
            return heading + "No route is queued.\n";
        }
        let row = |Tally { route, queued, dead, bytes, oldest, .. }: &Tally| {
            let mark = if visit.is_orphaned(route) { " (orphaned)" } else { "" };
            let oldest = if *queued > 0 { format::duration(*oldest) } else { "-".into() };
            let route = format::visible(route) + mark;
            [route, queued.to_string(), dead.to_string(), oldest, format::size(*bytes)]
        };
        let headings = ["route", "queued", "dead", "oldest", "size"];
        let mut text = heading + &table(headings, self.routes.iter().map(row));
        for tally in self.routes.iter().filter(|tally| visit.is_orphaned(&tally.route)) {
            text += &format!("{CAUTION}note:{CAUTION:#} {}\n", format::how_to_adopt(&tally.route));
        }
        text
    }

    fn page(&self, visit: &Visit<'_>, only_dead: bool) -> String {
        let Some(last) = self.events.last() else {
            return match (self.has_more, only_dead) {
                (true, _) => "Raise --limit to list the events.\n".into(),
                (false, true) => "No dead events.\n".into(),
                (false, false) => "No events.\n".into(),
            };
        };
        let rows = self.events.iter().map(|event| format::event_cells(event, visit));
        let mut text = table(format::EVENT_HEADINGS, rows);
        if self.has_more {
            let id = format::visible(&last.id);
            text += &format!("There are more. Raise --limit, or go on with --after {id}\n");
        }
        text
    }

    fn json(&self, visit: &Visit<'_>) -> Value {
        let route = |tally: &Tally| {
            json!({
                "route": tally.route,
                "queued": tally.queued,
                "dead": tally.dead,
                "oldest_seconds": (tally.queued > 0).then_some(tally.oldest.as_secs()),
                "bytes": tally.bytes,
                "orphaned": visit.is_orphaned(&tally.route),
            })
        };
        let mut listing = json!({ "routes": [], "events": [], "more": self.has_more });
        listing["routes"] = self.routes.iter().map(route).collect();
        listing["events"] = self.events.iter().map(|e| format::event_json(e, visit)).collect();
        listing
    }
}
