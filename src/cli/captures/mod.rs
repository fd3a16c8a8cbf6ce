//! `countersign captures`, and the capture folder as the other commands read it.

mod listing;

use std::{
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Arc,
};

use clap::Args;
use serde_json::{Value, json};

pub(super) use self::listing::{Entry, Listing};
use super::{ConfigArgs, Outcome, Unusable, output, table::table};
use crate::{
    config::{Capture, Config, Secrets},
    pipeline::Journal,
};

#[derive(Args)]
pub(super) struct Captures {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    filter: Filter,
    /// The most captures to list
    #[arg(long, value_name = "N", default_value_t = 100)]
    limit: usize,
    /// Print one JSON object, for scripts
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(super) struct Filter {
    /// Only the requests that came to this route
    #[arg(long, value_name = "NAME")]
    route: Option<String>,
    /// Only those refused for this reason, such as signature_mismatch
    #[arg(long, value_name = "CODE")]
    reason: Option<String>,
}

impl Captures {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let journal = settings(&config).and_then(Journal::open).map_err(Unusable::new)?;
        let mut entries = Listing::default().read(&config).map_err(Unusable::new)?;
        entries.retain(|entry| self.filter.takes(entry));
        let left_out = entries.drain(self.limit.min(entries.len())..).count();

        let secrets = Secrets::of(&config, &[]);
        let delivery = |entry: &Entry| journal.of_capture(&entry.about.id).map(|r| r.state.name());
        if self.json {
            let captures = Value::from_iter(entries.iter().map(|e| e.json(&secrets, delivery(e))));
            output::json(&json!({ "captures": captures, "more": left_out > 0 }))?;
            return Ok(ExitCode::SUCCESS);
        }
        let row = |entry: &Arc<Entry>| {
            let about = &entry.about;
            let status = about.status().map(|status| format!("{status} ")).unwrap_or_default();
            [
                about.id.clone(),
                format!("{:.0}", about.time),
                status + about.reason().unwrap_or(about.outcome()),
                delivery(entry).unwrap_or("-").into(),
                entry.request(&secrets),
            ]
        };
        let headings = ["id", "arrived", "answer", "delivery", "request"];
        if !entries.is_empty() {
            output::text(table(headings, entries.iter().map(row)))?;
        }
        match left_out {
            0 if entries.is_empty() => output::text("No captures.\n")?,
            0 => {}
            more => output::text(format!("There are {more} more. Raise --limit to list them.\n"))?,
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Filter {
    pub fn takes(&self, Entry { about, .. }: &Entry) -> bool {
        self.route.as_ref().is_none_or(|route| about.route.as_ref() == Some(route))
            && self.reason.as_deref().is_none_or(|reason| about.reason() == Some(reason))
    }
}

pub(super) fn settings(config: &Config) -> Result<&Capture, String> {
    config.capture.as_ref().ok_or_else(|| {
        "no requests are captured; add `capture = \"captures\"` at the top of the config, or \
         `--capture captures` beside `--scheme`"
            .into()
    })
}

/// The capture with this id.
pub(super) fn find<'e>(entries: &'e [Arc<Entry>], id: &str) -> Option<&'e Arc<Entry>> {
    entries.iter().find(|entry| entry.about.id.eq_ignore_ascii_case(id))
}

/// The file that an argument means: itself if it exists, or else the capture with that id.
pub(super) fn file_or_id(argument: &Path, config: &Config) -> PathBuf {
    let by_id = || {
        let entries = Listing::default().read(config).ok()?;
        Some(find(&entries, argument.to_str()?)?.file.clone())
    };
    let may_be_id = argument.as_os_str().len() > 1 && !argument.exists();
    may_be_id.then(by_id).flatten().unwrap_or(argument.into())
}
