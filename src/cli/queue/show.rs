//! `countersign queue show`

use std::process::ExitCode;

use base64::{Engine, prelude::BASE64_STANDARD};
use clap::Args;
use serde_json::{Value, json};

use super::{
    format,
    masking::SafeRequest,
    visit::{Visit, event_id},
};
use crate::{
    cli::{
        Outcome,
        output::{self, STRONG},
    },
    queue::Event,
    text,
};

#[derive(Args)]
pub(super) struct Show {
    /// The event's id, which is its Countersign-Request-Id
    #[arg(value_parser = event_id)]
    id: String,
}

impl Show {
    pub async fn run(self, visit: &Visit<'_>, json: bool) -> Outcome {
        let Some((event, stored)) = visit.open(&self.id).await? else {
            return Ok(visit.lacks(&self.id));
        };
        let request = SafeRequest::new(stored, &event.route, visit.config);
        if visit.is_orphaned(&event.route) {
            output::warning(format::how_to_adopt(&event.route));
        }
        if request.is_masked_widely {
            output::warning(
                "the config no longer says where this event carries its credentials, so all that \
                 could hold one is masked",
            );
        }
        if json {
            output::json(&as_json(&event, &request, visit))?;
        } else {
            output::text(facts(&event, &request, visit) + "\n" + &as_text(&request))?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn facts(event: &Event, request: &SafeRequest, visit: &Visit<'_>) -> String {
    let masked = Vec::from_iter(request.masked.iter().map(ToString::to_string)).join(", ");
    let facts = format::EVENT_HEADINGS.into_iter().zip(format::event_cells(event, visit));
    let facts = facts.chain([("received at", format!("{:.3}", event.arrived))]);
    let facts = facts.chain((!masked.is_empty()).then_some(("masked", masked)));
    facts.map(|(name, value)| format!("{STRONG}{name:14}{STRONG:#}{value}\n")).collect()
}

/// The body comes last and keeps its lines, so none of them can pass for a header or a fact.
fn as_text(SafeRequest { head, body, .. }: &SafeRequest) -> String {
    let mut shown = format!("{} {}\n", head.method, format::visible(&head.uri.to_string()));
    for (name, value) in &head.headers {
        shown += &format!("{name}: {}\n", text::visible(value.as_bytes()));
    }
    if !body.is_empty() {
        shown += "\n";
        for line in body.strip_suffix(b"\n").unwrap_or(body).split(|byte| *byte == b'\n') {
            shown.extend([&text::visible(line), "\n"]);
        }
    }
    shown
}

fn as_json(event: &Event, request: &SafeRequest, visit: &Visit<'_>) -> Value {
    let SafeRequest { head, body, masked, .. } = request;
    let headers = head.headers.iter();
    let headers =
        headers.map(|(name, v)| json!([name.as_str(), String::from_utf8_lossy(v.as_bytes())]));
    let text = str::from_utf8(body).ok();
    let mut shown = format::event_json(event, visit);
    shown["masked"] = masked.iter().map(ToString::to_string).collect();
    shown["request"] = json!({
        "method": head.method.as_str(),
        "target": head.uri.to_string(),
        "headers": Value::from_iter(headers),
        "body": text,
        "body_base64": text.is_none().then(|| BASE64_STANDARD.encode(body)),
    });
    shown
}
