//! The queue as one command finds it.

use std::{
    process::ExitCode,
    sync::{Mutex, PoisonError},
};

use jiff::Timestamp;

use crate::{
    cli::{Unusable, output},
    config::{Config, QueueLocation},
    net,
    queue::{self, Event, Store, StoredRequest, Tally},
    text,
};

/// Opening the queue's file a second time would drop this process's locks on it.
static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());

pub(in crate::cli) struct Visit<'c> {
    pub config: &'c Config,
    /// `None` if no gateway has made the file yet.
    pub store: Option<Store>,
    /// When the command began, by the store's clock.
    pub began: Timestamp,
    tallies: Vec<Tally>,
}

impl<'c> Visit<'c> {
    /// Opens the queue, and blocks until `work` is done with it.
    pub fn with<T>(
        config: &'c Config,
        work: impl AsyncFnOnce(&Self) -> Result<T, Unusable>,
    ) -> Result<T, Unusable> {
        let _turn = ONE_AT_A_TIME.lock().unwrap_or_else(PoisonError::into_inner);
        let runtime = net::runtime().map_err(Unusable::new)?;
        runtime.block_on(async { work(&Self::begin(config).await?).await })
    }

    async fn begin(config: &'c Config) -> Result<Self, Unusable> {
        let failed = |error| failure(config, error);
        let store = Store::visit(&config.queue).map_err(failed)?;
        let (began, tallies) = match &store {
            Some(store) => {
                (store.now().await.map_err(failed)?, store.tally().await.map_err(failed)?)
            }
            None => (Timestamp::now(), Vec::new()),
        };
        Ok(Self { config, store, began, tallies })
    }

    /// Redis's address may hold a password, and is left out.
    pub fn place(&self) -> String {
        match &self.config.queue.location {
            QueueLocation::File(path) => format!("the queue file {}", output::path(path)),
            QueueLocation::Redis(_) => "the queue on Redis".into(),
        }
    }

    /// The routes that are queued or have events, by name; or `only` that one.
    pub fn routes(&self, only: Option<&str>) -> Result<Vec<Tally>, Unusable> {
        let mut routes = self.tallies.clone();
        let asked_for = only.and_then(|name| self.config.inbound_route(name));
        for route in self.config.queued_routes().chain(asked_for) {
            if routes.iter().all(|tally| tally.route != route.label) {
                routes.push(Tally { route: route.label.clone(), ..Tally::default() });
            }
        }
        routes.sort_by(|a, b| a.route.cmp(&b.route));
        let Some(name) = only else { return Ok(routes) };
        match routes.iter().find(|tally| tally.route == name) {
            Some(tally) => Ok(vec![tally.clone()]),
            None => Err(no_such_route(name, &routes)),
        }
    }

    pub fn is_orphaned(&self, route: &str) -> bool {
        self.config.inbound_route(route).is_none()
    }

    pub async fn find(&self, id: &str) -> Result<Option<Event>, Unusable> {
        match &self.store {
            Some(store) => store.find(id).await.map_err(|error| self.failed(error)),
            None => Ok(None),
        }
    }

    /// The event with its request.
    pub async fn open(&self, id: &str) -> Result<Option<(Event, StoredRequest)>, Unusable> {
        let Some((event, store)) = self.find(id).await?.zip(self.store.as_ref()) else {
            return Ok(None);
        };
        let stored = store.request(&event).await.map_err(|error| self.failed(error))?;
        let damaged = || Unusable::new(format!("the stored request of event {id} is damaged"));
        let request = stored.map(|stored| StoredRequest::decode(stored).ok_or_else(damaged));
        Ok(request.transpose()?.map(|request| (event, request)))
    }

    /// The first `limit` events of these routes: of the dead, of the others, or of both. It merges
    /// the starts of their lines, and so never holds more than two pages.
    pub async fn oldest(
        &self,
        routes: &[Tally],
        dead: &[bool],
        after: Option<&Event>,
        limit: usize,
    ) -> Result<Vec<Event>, Unusable> {
        let mut events = Vec::new();
        for tally in routes {
            for dead in dead {
                events.extend(self.page(&tally.route, *dead, after, limit).await?);
                events.sort_by_key(|event| (event.since, event.serial));
                events.truncate(limit);
            }
        }
        Ok(events)
    }

    /// See [`Store::list`].
    pub async fn page(
        &self,
        route: &str,
        dead: bool,
        after: Option<&Event>,
        limit: usize,
    ) -> Result<Vec<Event>, Unusable> {
        match &self.store {
            Some(store) => {
                store.list(route, dead, after, limit).await.map_err(|error| self.failed(error))
            }
            None => Ok(Vec::new()),
        }
    }

    pub fn failed(&self, error: queue::Error) -> Unusable {
        failure(self.config, error)
    }

    /// Says so, and gives the status to end with.
    pub fn lacks(&self, id: &str) -> ExitCode {
        output::error(format!(
            "event {id} is not in {}; one that was delivered or dropped is no longer kept",
            self.place()
        ));
        ExitCode::FAILURE
    }
}

pub(in crate::cli) fn event_id(text: &str) -> Result<String, &'static str> {
    let is_id = text.len() == 32 && text.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_id.then(|| text.to_ascii_lowercase()).ok_or("expected an event's id, which is 32 hex digits")
}

fn no_such_route(name: &str, routes: &[Tally]) -> Unusable {
    let quoted = |name: &str| format!("`{}`", text::visible(name.as_bytes()));
    let known = Vec::from_iter(routes.iter().map(|tally| quoted(&tally.route)));
    let known = if known.is_empty() { "none".into() } else { known.join(", ") };
    Unusable::new(format!("no route is called {}; the queue has {known}", quoted(name)))
}

/// A file's errors name the file already.
fn failure(config: &Config, error: queue::Error) -> Unusable {
    match config.queue.location {
        QueueLocation::File(_) => Unusable::new(error),
        QueueLocation::Redis(_) => Unusable::new(format!("cannot use the queue on Redis: {error}")),
    }
}
