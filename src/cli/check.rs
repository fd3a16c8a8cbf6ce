//! `countersign check`

use std::process::ExitCode;

use clap::Args;
use http::Method;
use jiff::Timestamp;

use super::{
    ConfigArgs, Outcome, Unusable,
    output::{self, CAUTION, GOOD, STRONG},
};
use crate::{
    config::{Listener, Protection, QueueLocation, Route},
    scheme::Direction,
    text,
};

#[derive(Args)]
pub(super) struct Check {
    #[command(flatten)]
    config: ConfigArgs,
    /// Fail on a warning too, with exit status 2
    #[arg(long)]
    strict: bool,
}

impl Check {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let mut lines: Vec<_> = config.listeners().flat_map(listener).collect();
        lines.extend(
            config.admin.map(|address| format!("{STRONG}admin{STRONG:#} on http://{address}")),
        );
        if config.queued_routes().next().is_some() {
            lines.push(match &config.queue.location {
                QueueLocation::File(path) => {
                    format!("{STRONG}queue{STRONG:#} in {}", output::path(path))
                }
                QueueLocation::Redis(_) => format!("{STRONG}queue{STRONG:#} on Redis"),
            });
        }
        config.warnings.iter().for_each(output::warning);
        output::text(lines.iter().flat_map(|line| [line, "\n"]).collect::<String>())?;
        if self.strict && !config.warnings.is_empty() {
            return Err(Unusable::new("--strict allows no warnings; mend those above"));
        }
        output::text(format!("{GOOD}ok:{GOOD:#} {}\n", config.name))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// A route in words, for the terminal and for `inspect`.
pub(super) struct Description {
    pub matches: String,
    pub facts: Vec<String>,
    /// What its signature leaves open.
    pub notes: Vec<String>,
    pub delivery: Vec<String>,
}

impl Description {
    pub fn of(route: &Route, direction: Direction) -> Self {
        let methods: Vec<_> = route.rule.methods.iter().map(Method::as_str).collect();
        let host = route.rule.host.as_deref().unwrap_or_default();
        let matches = format!("{} {host}{}{}", methods.join(","), route.path, route.rule.query);
        let (facts, notes) = match &route.protection {
            None => (vec!["none: open, no signature is checked or made".into()], Vec::new()),
            Some(protection) => (facts(protection, direction), notes(protection, direction)),
        };
        Self { matches: matches.trim_start().to_owned(), facts, notes, delivery: delivery(route) }
    }
}

pub(super) fn address(listener: &Listener) -> String {
    format!("{}://{}", if listener.tls.is_some() { "https" } else { "http" }, listener.listen)
}

fn listener(listener: &Listener) -> Vec<String> {
    let name = listener.direction.name();
    let mut lines = vec![format!("{STRONG}{name}{STRONG:#} on {}", address(listener))];
    for route in &listener.routes {
        let Description { matches, facts, notes, delivery } =
            Description::of(route, listener.direction);
        let name = if route.is_named { format!(" ({})", route.label) } else { String::new() };
        lines.push(format!("  {STRONG}{matches}{STRONG:#}{name} -> {}", route.upstream));
        let notes = notes.iter().map(|note| format!("{CAUTION}note:{CAUTION:#} {note}"));
        let details = facts.into_iter().chain(notes).chain(delivery);
        lines.extend(details.map(|detail| format!("    {detail}")));
    }
    lines
}

fn delivery(route: &Route) -> Vec<String> {
    let delivery = &route.delivery;
    if !delivery.is_queued {
        let wait = text::show_duration(delivery.concurrency_wait);
        let bound = |most| format!("concurrency: {most}, and others wait up to {wait}");
        return delivery.concurrency.map(bound).into_iter().collect();
    }
    let retry = Vec::from_iter(delivery.retry.iter().copied().map(text::show_duration));
    let queued = format!(
        "delivery: queue, concurrency: {}, retry: {}, give_up_after: {}",
        delivery.queue_concurrency(),
        retry.join(" "),
        text::show_duration(delivery.give_up_after)
    );
    let direct = route.protection.as_ref().and_then(|p| p.scheme.sometimes_needs_answer());
    let direct = direct.map(|which| format!("forwarded directly: {which}"));
    [queued].into_iter().chain(direct).collect()
}

fn facts(protection: &Protection, direction: Direction) -> Vec<String> {
    let (scheme, now) = (&protection.scheme, Timestamp::now());
    let keys = protection.keys();
    let keys = keys.iter().map(|key| match key.validity.check(now) {
        Ok(()) => key.name().to_owned(),
        Err(reason) => {
            format!(
                "{} ({})",
                key.name(),
                reason.code().trim_start_matches("key_").replace('_', " ")
            )
        }
    });
    let mut lines = vec![
        match scheme.login() {
            Some(_) => format!("{}: sends an access token", scheme.name),
            None => format!("{}: signs {}", scheme.name, scheme.coverage),
        },
        match &protection.key_source {
            None if let Some(source) = &protection.credentials => {
                format!("credentials: fetched from {}", source.label)
            }
            Some(source) => format!("keys: fetched from {}", source.labels().join(", ")),
            None if protection.keys().is_empty() => "keys: from each token's certificate".into(),
            None => format!("keys: {}", keys.collect::<Vec<_>>().join(", ")),
        },
    ];
    let claims = protection.forwarded_claims.iter().map(|(header, _)| header.as_str());
    let claims = claims.collect::<Vec<_>>().join(", ");
    lines.extend((!claims.is_empty()).then(|| format!("adds: {claims}")));
    if direction == Direction::Inbound {
        let window = protection.tolerance.map_or("off".into(), text::show_duration);
        let mode = if protection.monitor { "monitor" } else { "enforce" };
        lines.push(format!(
            "tolerance: {window}, duplicates: {}, mode: {mode}",
            protection.duplicates.name()
        ));
        let exceptions =
            scheme.duplicates_by_variant().into_iter().filter(|_| protection.duplicates_vary);
        lines.extend(
            exceptions.map(|(name, rule)| format!("duplicates of {name}: {}", rule.name())),
        );
    }
    lines
}

fn notes(Protection { scheme, .. }: &Protection, direction: Direction) -> Vec<String> {
    let gaps = scheme.coverage.gaps().into_iter().filter(|_| direction == Direction::Inbound);
    gaps.map(String::from).chain(scheme.weakness()).collect()
}
