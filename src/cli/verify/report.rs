//! What `verify` found, as text or as JSON. `docs/debugging.md` fixes the JSON's shape.

use std::fmt;

use jiff::Timestamp;
use serde::Serialize;
use serde_json::{Value, json};

use super::diagnose::Finding;
use crate::{
    cli::output::{BAD, CAUTION, GOOD, STRONG},
    config::{Route, Secrets},
    pipeline::Circumstances,
    refusal::{Reason, Refusal},
    scheme::{MASK, Note},
};

/// The characters shown from the start and from the end of a long value.
const ENDS: (usize, usize) = (1200, 400);
/// A batch has a set of lines for each of its items.
const MAX_LINES: usize = 200;

pub(in crate::cli) struct Report {
    pub(super) verdict: Ruling,
    pub(super) finding: Finding,
    pub notes: Vec<String>,
    time: Timestamp,
    capture: Option<Circumstances>,
    route: Option<String>,
    scheme: Option<String>,
    keys: Vec<String>,
    /// The one that signed.
    key: Option<String>,
    trace: Vec<Line>,
}

pub(in crate::cli) enum Ruling {
    Accepted(&'static str),
    Refused(Refusal),
    Undecided(String),
}

#[derive(Serialize)]
struct Line {
    kind: &'static str,
    name: String,
    value: String,
}

impl Report {
    pub(super) fn new(verdict: Ruling, time: Timestamp, capture: Option<&Circumstances>) -> Self {
        let bodiless = capture.filter(|capture| !capture.has_body);
        Self {
            verdict,
            finding: Finding::NotSought,
            notes: bodiless.iter().map(|_| "the body was not captured".into()).collect(),
            time,
            capture: capture.cloned(),
            route: None,
            scheme: None,
            keys: Vec::new(),
            key: None,
            trace: Vec::new(),
        }
    }

    pub fn describe(&mut self, route: &Route, key: Option<&str>) {
        self.route = Some(route.label.clone());
        self.scheme = Some(route.protection.as_ref().map_or("none", |p| &p.scheme.name).into());
        if let Some(protection) = &route.protection {
            self.keys = protection.keys().iter().map(|key| key.name().to_owned()).collect();
            self.key = key.map(Into::into);
        }
    }

    /// A scheme masks the secrets that it puts in a message. Those that a sender put there go here.
    pub fn show(&mut self, notes: Vec<Note>, secrets: &Secrets) {
        if let left_out @ 1.. = notes.len().saturating_sub(MAX_LINES) {
            self.notes.push(format!("{left_out} more fields and steps are left out"));
        }
        let line = |note| {
            let (kind, name, value) = match note {
                Note::Claim { name, value } => ("claim", masked(&name, secrets), value),
                Note::Unexpected { name, wanted, .. } => ("expected", name, wanted),
                Note::Variant { name } => ("variant", "variant".into(), name),
                Note::Field { name, value } => ("field", name, value),
                Note::Time(time) => ("time", "signed at".into(), time.to_string()),
                Note::Step { name, value } => ("step", name, value),
                Note::Message { value } => ("message", "message".into(), value),
            };
            Line { kind, name, value: abridged(&masked(&value, secrets)) }
        };
        self.trace = notes.into_iter().take(MAX_LINES).map(line).collect();
    }

    pub fn json(&self) -> Value {
        let (verdict, refusal, message) = match &self.verdict {
            Ruling::Accepted(why) => ("accepted", None, *why),
            Ruling::Refused(refusal) => ("refused", Some(refusal.reason), &*refusal.message),
            Ruling::Undecided(why) => ("undecided", None, why.as_str()),
        };
        let diagnosis = match &self.finding {
            Finding::Found(diagnosis) => Some(diagnosis),
            Finding::Nothing { .. } | Finding::NotSought => None,
        };
        let capture = self.capture.as_ref().map(|c| json!({ "id": c.id, "refusal": c.refusal }));
        json!({
            "verdict": verdict,
            "status": refusal.map(|reason| reason.status().as_u16()),
            "reason": refusal.map(|reason| reason.code()),
            "message": message,
            "time": self.time.to_string(),
            "capture": capture,
            "route": self.route,
            "scheme": self.scheme,
            "keys": self.keys,
            "key": self.key,
            "trace": self.trace,
            "diagnosis": diagnosis,
            "notes": self.all_notes().collect::<Vec<_>>(),
        })
    }

    fn all_notes(&self) -> impl Iterator<Item = &str> {
        self.fruitless().into_iter().chain(self.notes.iter().map(String::as_str))
    }

    fn fruitless(&self) -> Option<&'static str> {
        let is_mismatch =
            matches!(&self.verdict, Ruling::Refused(r) if r.reason == Reason::SignatureMismatch);
        match self.finding {
            Finding::Nothing { exhaustive: true } if is_mismatch => Some(
                "none of the usual mistakes makes the signature match: the sender has another \
                 key, or the request was changed or forged",
            ),
            Finding::Nothing { exhaustive: true } => {
                Some("no signature in it matches, and none of the usual mistakes explains that")
            }
            Finding::Nothing { exhaustive: false } => Some(
                "no mistake that was tried makes the signature match, but the body is too large \
                 to try them all",
            ),
            Finding::Found(_) | Finding::NotSought => None,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let keys = Some(self.keys.join(", ")).filter(|keys| !keys.is_empty());
        let heading = [
            ("capture", self.capture.as_ref().map(|c| format!("{} ({})", c.id, c.summary()))),
            ("judged at", Some(format!("{:.0}", self.time))),
            ("route", self.route.clone()),
            ("scheme", self.scheme.clone()),
            if self.key.is_some() { ("key", self.key.clone()) } else { ("keys", keys) },
        ];
        for (name, value) in heading {
            value.iter().try_for_each(|value| writeln!(f, "{STRONG}{name}:{STRONG:#} {value}"))?;
        }
        for Line { kind, name, value } in &self.trace {
            match *kind {
                "variant" => writeln!(f, "{STRONG}{name}:{STRONG:#} {value}")?,
                "claim" => writeln!(f, "  claim {name}: {value}")?,
                "expected" => writeln!(f, "  {name} should be: {value}")?,
                _ => writeln!(f, "  {name}: {value}")?,
            }
        }
        match &self.verdict {
            Ruling::Accepted(why) => writeln!(f, "\n{GOOD}accepted:{GOOD:#} {why}")?,
            Ruling::Refused(refusal) => writeln!(f, "\n{BAD}refused:{BAD:#} {refusal}")?,
            Ruling::Undecided(why) => writeln!(f, "\n{CAUTION}undecided:{CAUTION:#} {why}")?,
        }
        if let Finding::Found(diagnosis) = &self.finding {
            writeln!(f, "{STRONG}cause:{STRONG:#} {}", diagnosis.cause)?;
            writeln!(f, "{STRONG}fix:{STRONG:#} {}", diagnosis.fix)?;
        }
        self.all_notes().try_for_each(|note| writeln!(f, "{CAUTION}note:{CAUTION:#} {note}"))
    }
}

pub(super) fn masked(text: &str, secrets: &Secrets) -> String {
    String::from_utf8_lossy(&secrets.replace(text.as_bytes(), MASK)).into_owned()
}

fn abridged(text: &str) -> String {
    let (start, end) = (text.floor_char_boundary(ENDS.0), text.len().saturating_sub(ENDS.1));
    match text.get(start..text.ceil_char_boundary(end)) {
        Some(middle) if middle.len() > ENDS.1 => {
            let (count, rest) = (middle.chars().count(), &text[start + middle.len()..]);
            let at_least = if middle.contains(Note::GAP) { "at least " } else { "" };
            format!("{}<{at_least}{count} characters left out>{rest}", &text[..start])
        }
        _ => text.to_owned(),
    }
}
