//! Providers' public keys. `docs/fetched-keys.md` has the rules.

mod cache;
mod download;
mod freshness;
mod ledger;
mod registry;
mod route_keys;

pub(crate) use self::{
    download::{Downloader, visit},
    registry::Caches,
    route_keys::RouteKeys,
};
