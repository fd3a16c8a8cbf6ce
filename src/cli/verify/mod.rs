//! `countersign verify`

mod caveats;
mod diagnose;
mod fetch;
mod json;
mod payload;
mod report;

use std::{path::PathBuf, process::ExitCode};

use bytes::Bytes;
use clap::Args;
use http::{Request, request::Parts};
use jiff::Timestamp;

pub(super) use self::fetch::keys_or_why as fetch_keys;
use self::{
    diagnose::{Case, Finding},
    report::{Report, Ruling},
};
use super::{ConfigArgs, Outcome, TimeFlag, captures, listener, output, request_file};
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
    /// Which of a HAR file's requests, from 1 [default: the only one for a route with a scheme]
    #[arg(long, value_name = "N")]
    entry: Option<usize>,
    /// A capture or its id, a raw request, curl command, HAR file or GitHub delivery, or - for standard input
    request: PathBuf,
}

impl Verify {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let listener = listener(&config, Direction::Inbound)?;
        let options = Options { time: self.clock.now, entry: self.entry, may_fetch: self.fetch };
        let examine = |file| examine_file(file, &config, listener, options);
        let file = captures::file_or_id(&self.request, &config);
        let (_, report) = request_file::read(&file, request_file::max_size(&config), examine)?;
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

#[derive(Clone, Copy, Default)]
pub(super) struct Options {
    /// The time to judge at. By default it is the file's, or else the present.
    pub time: Option<Timestamp>,
    /// Which of a HAR file's requests, from 1.
    pub entry: Option<usize>,
    pub may_fetch: bool,
}

/// Judges the request in a file of any format, and gives it back as it was judged.
pub(super) fn examine_file(
    file: Bytes,
    config: &Config,
    listener: &Listener,
    options: Options,
) -> Result<(Request<Bytes>, Report), String> {
    let mut loaded = request_file::load(file, config, listener, options.entry)?;
    let (mut head, mut body) = loaded.request.into_parts();
    let time = options.time.or(loaded.time);
    if loaded.is_pasted {
        let now = time.unwrap_or_else(Timestamp::now);
        let restored = payload::restore(config, listener, &mut head, &body, now);
        loaded.notes.extend((restored != body).then(|| payload::RESTORED.into()));
        body = restored;
    }
    let mut report = examine(config, listener, &head, &body, time, options.may_fetch);
    report.notes.splice(..0, loaded.notes);
    Ok((Request::from_parts(head, body), report))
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
    report.notes.extend(caveats::assumed_https(head, listener, request.route));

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
