//! Access tokens and AWS credentials for outbound routes. `docs/oauth2.md` has the rules of renewal.

mod aws;
mod cache;
mod fetch;
mod registry;
mod route;
mod schedule;

pub(crate) use self::{fetch::Fetcher, registry::Caches, route::RouteCredentials};
