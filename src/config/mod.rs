//! From `gateway.toml` to values that cannot be invalid. Loading reports every fault at once.

mod audit;
mod callers;
mod capture;
mod claims;
mod credentials;
mod delivery;
mod endpoint;
mod environment;
mod faults;
mod fetch;
mod files;
mod header_edits;
mod host;
mod key_source;
mod keys;
mod listener;
mod loading;
mod pitfalls;
mod protection;
mod queue;
mod redis;
mod reference;
mod route;
mod schemes;
mod secrets;
mod settings;
mod sources;
mod tls;
mod upstream;

use std::{fmt, mem, net::SocketAddr, num::NonZero, sync::Arc, thread};

use zeroize::Zeroizing;

pub(crate) use self::{
    callers::Callers,
    capture::Capture,
    credentials::{AwsSettings, CredentialSource, Issuer},
    delivery::Delivery,
    endpoint::{Address, Endpoint, Proxy},
    environment::Environment,
    fetch::Access,
    files::{Inputs, is_pipe},
    key_source::KeySource,
    listener::{Listener, Networks, listen_address},
    loading::{ConfigSource, Document, environment},
    protection::Protection,
    queue::{QueueLocation, QueueSettings},
    redis::{RedisAddress, RedisServers, RedisSettings},
    route::Route,
    secrets::Secrets,
    settings::{Limits, Log, Replay, Shutdown, StoreSettings},
    upstream::{Upstream, Url, is_loopback_name, upstream_url},
};
use self::{fetch::FetchSettings, schemes::Schemes, sources::Sources, upstream::Upstreams};
use crate::{
    document::{Item, Node, Problem, Problems, Table},
    scheme::{Catalogue, Direction},
};

const KEYS: &[&str] = &[
    "threads", "inbound", "outbound", "admin", "limits", "replay", "queue", "log", "shutdown",
    "capture", "fetch", "scheme",
];

pub(crate) struct Config {
    /// Its file, or what stands for one in messages.
    pub name: Arc<str>,
    pub threads: usize,
    pub inbound: Option<Listener>,
    pub outbound: Option<Listener>,
    pub admin: Option<SocketAddr>,
    pub limits: Limits,
    pub replay: Replay,
    pub queue: QueueSettings,
    pub log: Log,
    pub shutdown: Shutdown,
    pub capture: Option<Capture>,
    pub catalogue: Catalogue,
    pub warnings: Vec<Problem>,
    /// The secrets in options that are tables.
    table_secrets: Vec<Zeroizing<String>>,
}

/// Every error in a config, in file order.
#[derive(Debug)]
pub(crate) struct Invalid(pub Vec<Problem>);

/// What the readers of one config share.
struct Loader<'a> {
    sources: &'a Sources,
    schemes: Schemes,
    upstreams: Upstreams,
    limits: Limits,
    fetch: FetchSettings,
}

impl Config {
    /// Reads a document that came from no file. Relative paths start at the working directory.
    pub fn from_document(root: &Node) -> Result<Self, Invalid> {
        let problems = Problems::default();
        finish(Self::read(root, &Sources::default(), &problems), problems)
    }

    pub fn listener(&self, direction: Direction) -> Option<&Listener> {
        match direction {
            Direction::Inbound => self.inbound.as_ref(),
            Direction::Outbound => self.outbound.as_ref(),
        }
    }

    pub fn listeners(&self) -> impl Iterator<Item = &Listener> {
        self.inbound.iter().chain(&self.outbound)
    }

    pub fn preserves_header_case(&self, direction: Direction) -> bool {
        self.listener(direction).is_some_and(|listener| listener.preserve_header_case)
    }

    pub fn inbound_route(&self, label: &str) -> Option<&Route> {
        self.inbound_routes().find(|route| route.label == label)
    }

    pub fn inbound_routes(&self) -> impl Iterator<Item = &Route> {
        self.inbound.iter().flat_map(|listener| &listener.routes)
    }

    pub fn queued_routes(&self) -> impl Iterator<Item = &Route> {
        self.inbound_routes().filter(|route| route.delivery.is_queued)
    }

    /// Takes over what has to outlast a reload from the config that this one replaces.
    pub fn continue_from(&mut self, earlier: &Self) {
        for route in self.inbound.iter_mut().flat_map(|listener| &mut listener.routes) {
            if let Some(earlier) = earlier.inbound_route(&route.label) {
                route.delivery.continue_from(&earlier.delivery);
            }
        }
    }

    fn read(root: &Node, sources: &Sources, problems: &Problems) -> Option<Self> {
        let table = Item { key: "", node: root, problems }.table(KEYS)?;
        let limits = table.read("limits", Limits::read).unwrap_or_default();
        let schemes = Schemes::new(table.entries("scheme"));
        let fetch =
            table.read("fetch", |item| FetchSettings::read(item, sources)).unwrap_or_default();
        let mut loader =
            Loader { sources, schemes, upstreams: Upstreams::default(), limits, fetch };
        let mut listener = |direction: Direction| {
            table.read(direction.name(), |item| Listener::read(item, direction, &mut loader))
        };
        let cpus = || thread::available_parallelism().map_or(1, NonZero::get);
        let config = Self {
            name: root.place.file.clone(),
            threads: table.read("threads", |item| item.count(1..=1024)).unwrap_or_else(cpus),
            inbound: listener(Direction::Inbound),
            outbound: listener(Direction::Outbound),
            admin: table
                .read("admin", |item| listener::address(&item.table(&["listen"])?, 9090, sources)),
            limits,
            replay: table.read("replay", |item| Replay::read(item, sources)).unwrap_or_default(),
            queue: table
                .read("queue", |item| QueueSettings::read(item, sources))
                .unwrap_or_else(|| QueueSettings::default(sources)),
            log: table.read("log", Log::read).unwrap_or_default(),
            shutdown: table.read("shutdown", Shutdown::read).unwrap_or_default(),
            capture: table.read("capture", |item| Capture::read(item, sources)),
            table_secrets: mem::take(&mut loader.schemes.secrets),
            catalogue: loader.schemes.finish(table.entries("scheme")),
            warnings: Vec::new(),
        };
        audit::run(&config, &table);
        Some(config)
    }
}

fn finish(config: Option<Config>, problems: Problems) -> Result<Config, Invalid> {
    match (config, problems.finish()) {
        (Some(config), (errors, warnings)) if errors.is_empty() => {
            Ok(Config { warnings, ..config })
        }
        (_, (errors, _)) => Err(Invalid(errors)),
    }
}

/// Reports each of `keys` that `table` has, although it means nothing there.
fn refuse_keys(table: &Table<'_>, keys: &[&'static str], why: &str) {
    keys.iter().filter_map(|key| table.get(key)).for_each(|item| item.error(why));
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines: Vec<_> = self.0.iter().map(Problem::to_string).collect();
        f.write_str(&lines.join("\n"))
    }
}
