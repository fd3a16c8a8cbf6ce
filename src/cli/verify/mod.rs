//! `countersign verify`

mod caveats;
mod diagnose;
mod fetch;
mod json;
mod report;

use std::{path::PathBuf, process::ExitCode};

use clap::Args;
use http::request::Parts;
use jiff::Timestamp;

pub(super) use self::fetch::keys_or_why as fetch_keys;
use self::{
    diagnose::{Case, Finding},
    report::{Report, Ruling},
};
use super::{ConfigArgs, Outcome, TimeFlag, listener, output, request_file};
use crate::{
    config::{Config, Listener, Secrets},
    pipeline::{
        Circumstances,
        offline::{self, Acceptance},
    },
    scheme::{Direction, Key, Note, Trace},
};

#[derive(Args)]
pub(super) struct Verify {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    clock: TimeFlag,
    /// Print one JSON object, for scripts
    #[arg(long)]
    json: bool,
    /// Fetch the keys, if the route has none of its own
    #[arg(long)]
    fetch: bool,
    /// A file with the request, such as a capture, or - for standard input
    request: PathBuf,
}

impl Verify {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let listener = listener(&config, Direction::Inbound)?;
        let (head, body) =
            request_file::read(&super::captures::file_or_id(&self.request, &config))?.into_parts();
        let report = examine(&config, listener, &head, &body, self.clock.now, self.fetch);
        if self.json {
            output::bytes(format!("{:#}\n", report.json()).as_bytes())?;
        } else {
            output::text(&report)?;
        }
        Ok(ExitCode::from(match report.verdict {
            Ruling::Accepted(_) => 0,
            Ruling::Refused(_) => 1,
            Ruling::Undecided(_) => 2,
        }))
    }
}

pub(super) fn examine(
    config: &Config,
    listener: &Listener,
    head: &Parts,
    body: &[u8],
    time: Option<Timestamp>,
    may_fetch: bool,
) -> Report {
    let capture = head.extensions.get::<Circumstances>();
    let time = time.or(capture.map(|capture| capture.time));
    let now = time.unwrap_or_else(Timestamp::now);
    let request = match offline::admit(config, listener, head.clone()) {
        Ok(request) => request,
        Err(refusal) => return Report::new(Ruling::Refused(refusal), now, capture),
    };

    let trace = Trace::default();
    let has_body = capture.is_none_or(|capture| capture.has_body);
    let judged = offline::judge(&request, has_body.then_some(body), now, Some(&trace));
    let (verdict, key) = match judged {
        Ok(Acceptance::Open) => {
            (Ruling::Accepted("the route is open, so nothing is checked"), None)
        }
        Ok(Acceptance::Verified(verified)) => {
            (Ruling::Accepted("the signature matches"), Some(verified.key))
        }
        Ok(Acceptance::Handshake) => {
            (Ruling::Accepted("the gateway answers this set-up call itself"), None)
        }
        Ok(Acceptance::NeedsKey(name)) => match request.route.protection.as_ref() {
            Some(protection) if may_fetch => match fetch::keys(protection, &name, now) {
                Ok(()) => return examine(config, listener, head, body, time, false),
                Err(verdict) => (verdict, None),
            },
            _ => (
                Ruling::Undecided(
                    "all is in order as far as the key; add --fetch to get that".into(),
                ),
                None,
            ),
        },
        Ok(Acceptance::Undecided(why)) => (Ruling::Undecided(why.into()), None),
        Err(refusal) => (Ruling::Refused(refusal), None),
    };
    let mut report = Report::new(verdict, now, capture);
    report.describe(request.route, key.as_deref().map(Key::name));
    report.notes.extend(caveats::not_judged(request.route, &report.verdict));

    let (mut notes, secrets) = (trace.into_notes(), Secrets::of(config, &[]));
    if let (Ruling::Refused(refusal), Some(protection)) =
        (&report.verdict, &request.route.protection)
    {
        let (reason, time_is_known) = (refusal.reason, time.is_some());
        let case = Case::new(config, protection, &request, head, body, now);
        notes = case.notes().to_vec();
        if has_body {
            report.finding = case.diagnose(reason, time_is_known).masked(&secrets);
        } else {
            notes.retain(|note| !matches!(note, Note::Step { .. } | Note::Message { .. }));
        }
        if let (Finding::Nothing { .. }, Some(capture)) = (&report.finding, capture)
            && let Some(why) = caveats::masking(capture, protection, &notes)
        {
            report.finding = Finding::NotSought;
            match caveats::survives_masking(reason) {
                true => report.notes.push(why),
                false => report.verdict = Ruling::Undecided(why),
            }
        }
        report.notes.extend(case.remark_on_time(reason, &report.finding, time_is_known));
    }
    report.show(notes, &secrets);
    report
}

pub(super) struct Options {
    pub time: Option<Timestamp>,
    pub entry: Option<usize>,
    pub may_fetch: bool,
}
pub(super) fn examine_file(
    file: bytes::Bytes,
    config: &Config,
    listener: &Listener,
    options: Options,
) -> Result<(http::Request<bytes::Bytes>, Report), String> {
    let _ = options.entry;
    let (head, body) = request_file::parse(file)?.into_parts();
    let report = examine(config, listener, &head, &body, options.time, options.may_fetch);
    Ok((http::Request::from_parts(head, body), report))
}
