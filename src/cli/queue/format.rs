//! How events are written, for people and for scripts.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::visit::Visit;
use crate::{queue::Event, text};

pub(super) const EVENT_HEADINGS: [&str; 7] =
    ["id", "route", "state", "age", "attempts", "next attempt", "last result"];

pub(super) fn event_cells(event: &Event, visit: &Visit<'_>) -> [String; 7] {
    let next = match next_attempt(event, visit) {
        Some(time) if time > visit.began => format!("in {}", duration(between(visit.began, time))),
        Some(_) => "due".into(),
        None => "-".into(),
    };
    [
        visible(&event.id),
        visible(&event.route),
        state(event).into(),
        duration(between(event.arrived, visit.began)),
        event.attempts.to_string(),
        next,
        visible(event.last.as_deref().unwrap_or("-")),
    ]
}

pub(in crate::cli) fn event_json(event: &Event, visit: &Visit<'_>) -> Value {
    json!({
        "id": event.id,
        "route": event.route,
        "state": state(event),
        "received_at": format!("{:.3}", event.arrived),
        "age_seconds": between(event.arrived, visit.began).as_secs(),
        "attempts": event.attempts,
        "next_attempt": next_attempt(event, visit).map(|time| format!("{time:.3}")),
        "last_result": event.last,
        "bytes": event.size,
    })
}

pub(super) fn how_to_adopt(route: &str) -> String {
    let route = visible(route);
    format!(
        "the config has no route `{route}`, so its events are kept and not delivered; to deliver \
         them, give an inbound route name = \"{route}\""
    )
}

pub(super) fn events(count: u64) -> String {
    format!("{count} event{}", if count == 1 { "" } else { "s" })
}

/// In its two largest units.
pub(super) fn duration(duration: Duration) -> String {
    let seconds = duration.as_secs();
    let step = match seconds {
        ..3600 => 1,
        3600..86_400 => 60,
        86_400.. => 3600,
    };
    text::show_duration(Duration::from_secs(seconds - seconds % step))
}

pub(super) fn size(bytes: u64) -> String {
    let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    match units.into_iter().find(|(_, scale)| bytes >= *scale) {
        Some((unit, scale)) => format!("{:.1}{unit}", bytes as f64 / scale as f64),
        None => format!("{bytes}B"),
    }
}

pub(super) fn visible(text: &str) -> String {
    text::visible(text.as_bytes())
}

fn state(event: &Event) -> &'static str {
    match event {
        Event { is_dead: true, .. } => "dead",
        Event { is_leased: true, .. } => "delivering",
        _ => "waiting",
    }
}

/// The earliest time for it, if one is planned.
fn next_attempt(event: &Event, visit: &Visit<'_>) -> Option<Timestamp> {
    let is_planned = !event.is_dead && !event.is_leased && !visit.is_orphaned(&event.route);
    is_planned.then(|| event.due.unwrap_or(visit.began))
}

/// Zero if the clocks disagree on which came first.
fn between(earlier: Timestamp, later: Timestamp) -> Duration {
    later.duration_since(earlier).try_into().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ages_and_sizes_are_short() {
        let ages = [0, 59, 3599, 3661, 86_399, 270_061].map(|s| duration(Duration::from_secs(s)));
        assert_eq!(ages, ["0s", "59s", "59m59s", "1h1m", "23h59m", "3d3h"]);
        assert_eq!([0, 1023, 1536, 1 << 30].map(size), ["0B", "1023B", "1.5KiB", "1.0GiB"]);
    }
}
