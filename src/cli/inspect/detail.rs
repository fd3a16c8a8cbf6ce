//! One request: what it holds, what `verify` makes of it, and what can be done about it.
//!
//! Each call loads the config anew, so a mended one counts at once. Nothing of a request leaves here
//! unmasked.

use std::{net::Ipv4Addr, sync::Arc};

use bytes::Bytes;
use http::{HeaderName, header, request::Parts};
use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    cli::{
        Unusable,
        captures::{self, Entry},
        deliver::{Recovery, Withheld},
        listener,
        queue::{SafeRequest, Visit, event_id, event_json},
        request_file, verify,
    },
    config::{Config, ConfigSource, Secrets},
    pipeline::{Circumstances, Masked, mask_credentials, offline},
    queue::{Event, StoredRequest},
    scheme::Direction,
    text,
};

/// The part of a body that is shown.
const MAX_SHOWN: usize = 256 << 10;

const NO_CAPTURE: &str = "this capture is gone; newer ones take the place of the oldest";
const NO_EVENT: &str = "this event has left the queue: it was delivered or dropped";

pub(super) struct Judge {
    pub source: ConfigSource,
    pub may_fetch: bool,
}

impl Judge {
    pub fn capture(&self, id: &str) -> Result<Value, String> {
        let config = self.load()?;
        let recovery = Recovery::new(&config, self.may_fetch)?;
        let entry = find(&recovery, id)?;
        let (head, body) = request_file::read_capture(&entry.file, &config)?.into_parts();
        let report = self.report(&config, &head, &body)?;
        let delivery = match recovery.plan(&entry) {
            Ok(plan) => {
                json!({ "to": plan.recovered.route.upstream.to_string(), "caveats": plan.caveats })
            }
            Err(why) => json!({ "obstacle": why }),
        };
        let attempt = recovery.last_attempt(&entry);
        let state = attempt.map(|record| record.state.name());
        Ok(json!({
            "capture": entry.json(&Secrets::of(&config, &[]), state),
            "answer": entry.about.summary(),
            "peer": entry.about.peer,
            "request": shown(&config, head, body),
            "report": report,
            "attempt": attempt,
            "delivery": delivery,
        }))
    }

    pub fn deliver(&self, id: &str) -> Result<Value, String> {
        let config = self.load()?;
        let mut recovery = Recovery::new(&config, self.may_fetch)?;
        let delivered = recovery.deliver(&*find(&recovery, id)?);
        delivered
            .map(|record| json!(record))
            .map_err(|(Withheld::Ruled(why) | Withheld::Trouble(why))| why)
    }

    pub fn event(&self, id: &str) -> Result<Value, String> {
        let (config, id) = (self.load()?, event_id(id)?);
        let opened = Visit::with(&config, async |visit| {
            let (event, stored) = visit.open(&id).await?.ok_or_else(|| Unusable::new(NO_EVENT))?;
            Ok((event_json(&event, visit), event, stored))
        });
        let (facts, event, stored) = opened.map_err(|error| error.to_string())?;
        let (received, body) = (as_received(&event, &stored), stored.body.clone());
        let safe = SafeRequest::new(stored, &event.route, &config);
        // Under another route or scheme, the report could show a token that is now in an unknown place.
        let scheme =
            safe.head.headers.get("countersign-verified").and_then(|name| name.to_str().ok());
        let report = received.and_then(|head| self.report(&config, &head, &body).ok());
        let report = report.filter(|r| r["route"] == event.route && r["scheme"].as_str() == scheme);
        let request = request_json(&safe.head, Some(&safe.body), &safe.masked);
        Ok(json!({ "event": facts, "request": request, "report": report }))
    }

    pub fn retry(&self, id: &str) -> Result<Value, String> {
        let id = event_id(id)?;
        let revived = Visit::with(&self.load()?, async |visit| {
            let found = visit.find(&id).await?.zip(visit.store.as_ref());
            let (event, store) = found.ok_or_else(|| Unusable::new(NO_EVENT))?;
            store.revive(&[event]).await.map_err(|error| visit.failed(error))
        });
        revived.map(|count| json!({ "retried": count })).map_err(|error| error.to_string())
    }

    pub fn pasted(
        &self,
        raw: Bytes,
        time: Option<Timestamp>,
        entry: Option<usize>,
    ) -> Result<Value, String> {
        let config = self.load()?;
        let listener = listener(&config, Direction::Inbound).map_err(|error| error.to_string())?;
        let options = verify::Options { time, entry, may_fetch: self.may_fetch };
        let (request, report) = verify::examine_file(raw, &config, listener, options)?;
        let (head, body) = request.into_parts();
        Ok(json!({ "request": shown(&config, head, body), "report": report.json() }))
    }

    fn load(&self) -> Result<Config, String> {
        self.source.load().map_err(|errors| format!("the config does not load:\n{errors}"))
    }

    fn report(&self, config: &Config, head: &Parts, body: &[u8]) -> Result<Value, String> {
        let listener = listener(config, Direction::Inbound).map_err(|error| error.to_string())?;
        Ok(verify::examine(config, listener, head, body, None, self.may_fetch).json())
    }
}

fn find(recovery: &Recovery<'_>, id: &str) -> Result<Arc<Entry>, String> {
    Ok(captures::find(&recovery.entries, id).ok_or(NO_CAPTURE)?.clone())
}

/// A stored request with the gateway's changes undone, as far as its signature is concerned.
fn as_received(event: &Event, stored: &StoredRequest) -> Option<Parts> {
    let mut head = stored.head.clone();
    let query = head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
    head.uri = [&stored.received_path, query.as_bytes()].concat().try_into().ok()?;
    if let Some(host) = head.headers.remove(HeaderName::from_static("x-forwarded-host")) {
        head.headers.insert(header::HOST, host);
    }
    let tls = head.headers.get("x-forwarded-proto").is_some_and(|proto| proto == "https");
    let mut about =
        Circumstances::new(event.id.clone(), event.arrived, Ipv4Addr::UNSPECIFIED.into(), tls);
    (about.hides_client, about.outcome) = (true, Some("queued".into()));
    head.extensions.insert(about);
    Some(head)
}

/// Masks a capture once more too, since the config may have secrets now that it lacked at the time.
fn shown(config: &Config, mut head: Parts, body: Bytes) -> Value {
    let admitted =
        config.inbound.as_ref().and_then(|l| offline::admit(config, l, head.clone()).ok());
    let scheme = admitted.and_then(|request| Some(&*request.route.protection.as_ref()?.scheme));
    let capture = head.extensions.remove::<Circumstances>();
    let mut body = Some(body).filter(|_| capture.as_ref().is_none_or(|capture| capture.has_body));
    let mut masked = capture.map(|capture| capture.masked).unwrap_or_default();
    for part in mask_credentials(&mut head, &mut body, scheme, &Secrets::of(config, &[])) {
        if !masked.contains(&part) {
            masked.push(part);
        }
    }
    request_json(&head, body.as_ref(), &masked)
}

/// Every text in it has been through [`text::visible`].
fn request_json(head: &Parts, body: Option<&Bytes>, masked: &[Masked]) -> Value {
    let headers = head.headers.iter();
    let headers =
        headers.map(|(name, value)| json!([name.as_str(), text::visible(value.as_bytes())]));
    let body = body.map(|body| {
        let shown = body.len().min(MAX_SHOWN);
        json!({ "text": text::visible(&body[..shown]), "bytes": body.len(), "shown": shown })
    });
    json!({
        "method": head.method.as_str(),
        "target": text::visible(head.uri.to_string().as_bytes()),
        "headers": Value::from_iter(headers),
        "body": body,
        "masked": Value::from_iter(masked.iter().map(ToString::to_string)),
    })
}
