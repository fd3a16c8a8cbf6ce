//! The routes as `check` describes them, with what each signature covers.

use serde_json::{Value, json};

use crate::{
    cli::check,
    config::{Config, Listener, Route},
    scheme::{Coverage, Direction, Extent},
};

pub(super) fn json(config: &Config) -> Value {
    json!({
        "listeners": Value::from_iter(config.listeners().map(listener)),
        "warnings": Value::from_iter(config.warnings.iter().map(ToString::to_string)),
    })
}

fn listener(listener: &Listener) -> Value {
    json!({
        "name": listener.direction.name(),
        "address": check::address(listener),
        "routes": Value::from_iter(listener.routes.iter().map(|r| route(r, listener.direction))),
    })
}

fn route(route: &Route, direction: Direction) -> Value {
    let scheme = route.protection.as_ref().map(|protection| &protection.scheme);
    let signing = scheme.filter(|scheme| scheme.login().is_none());
    let description = check::Description::of(route, direction);
    json!({
        "matches": description.matches,
        "name": route.is_named.then_some(&route.label),
        "upstream": route.upstream.to_string(),
        "scheme": scheme.map(|scheme| &scheme.name),
        "covers": signing.map(|scheme| covers(scheme.coverage)),
        "facts": Value::from_iter(description.facts.into_iter().chain(description.delivery)),
        "notes": description.notes,
    })
}

/// For each part of a request, whether `all`, `some` or `none` of it is signed.
fn covers(coverage: Coverage) -> Value {
    let extent = |all: bool, some: bool| match (all, some) {
        (true, _) => "all",
        (false, true) => "some",
        (false, false) => "none",
    };
    json!({
        "body": extent(coverage.body == Extent::Whole, coverage.body != Extent::Nothing),
        "time": extent(coverage.time, false),
        "id": extent(coverage.id, false),
        "method": extent(coverage.method, false),
        "host": extent(coverage.host, false),
        "path": extent(coverage.path, false),
        "query": extent(coverage.query, coverage.some_of_query),
    })
}
