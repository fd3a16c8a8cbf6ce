//! `countersign deliver`: hands the application the captured requests that verify by now.

mod attempt;
mod plan;

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    io::{self, BufRead, Read},
    path::Path,
    process::ExitCode,
    sync::Arc,
};

use clap::Args;

pub(super) use self::{attempt::Withheld, plan::Recovery};
use super::{
    ConfigArgs, Outcome, Unusable,
    captures::{self, Entry, Filter},
    output::{self, BAD, CAUTION, GOOD},
};
use crate::{config::Secrets, pipeline::AttemptState, text};

#[derive(Args)]
pub(super) struct Deliver {
    #[command(flatten)]
    config: ConfigArgs,
    /// The captures' ids or files
    #[arg(value_name = "CAPTURE", required_unless_present = "all")]
    #[arg(conflicts_with_all = ["all", "route", "reason"])]
    captures: Vec<String>,
    /// Every refused request that can be delivered, oldest first
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    filter: Filter,
    /// Do not ask for confirmation
    #[arg(short, long)]
    yes: bool,
    /// Fetch the keys, if a route has none of its own
    #[arg(long)]
    fetch: bool,
}

impl Deliver {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let mut recovery = Recovery::new(&config, self.fetch).map_err(Unusable::new)?;
        let (chosen, mut is_whole) = self.propose(&recovery, &Secrets::of(&config, &[]))?;
        if chosen.is_empty() {
            output::text("Nothing can be delivered.\n")?;
        } else if !self.yes && !confirm(chosen.len())? {
            output::text("\nNothing was delivered. A script confirms with --yes.\n")?;
            return Ok(ExitCode::FAILURE);
        }
        for entry in chosen {
            let id = &entry.about.id;
            let (style, state, detail) = match recovery.deliver(&entry) {
                Ok(attempt) => {
                    let is_delivered = attempt.state == AttemptState::Delivered;
                    is_whole &= is_delivered;
                    let style = if is_delivered { GOOD } else { BAD };
                    (style, attempt.state.name(), attempt.result.unwrap_or_default())
                }
                Err(Withheld::Ruled(why)) => {
                    is_whole &= self.all;
                    (CAUTION, "withheld", why)
                }
                Err(Withheld::Trouble(why)) => return Err(Unusable::new(format!("{id}: {why}"))),
            };
            output::text(format!("{style}{state}{style:#} {id}: {detail}\n"))?;
        }
        Ok(if is_whole { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    /// Prints what would be delivered, and what would not. Says too whether all that were named can be.
    fn propose(
        &self,
        recovery: &Recovery<'_>,
        secrets: &Secrets,
    ) -> Result<(Vec<Arc<Entry>>, bool), Unusable> {
        let (mut chosen, mut events) = (Vec::new(), HashSet::new());
        let (mut caveats, mut obstacles) =
            (BTreeSet::new(), BTreeMap::<String, Vec<String>>::new());
        for entry in self.candidates(&recovery.entries)? {
            let plan =
                recovery.plan(&entry).and_then(|plan| match plan.recovered.fingerprints.event {
                    _ if self.all
                        && let Some(doubt) = plan.doubt =>
                    {
                        Err(format!("{doubt}; name it to deliver it anyway"))
                    }
                    Some(event) if !events.insert(event) => Err("it is a copy of one above".into()),
                    _ => Ok(plan),
                });
            let id = entry.about.id.clone();
            match plan {
                Ok(plan) => {
                    let (request, upstream) =
                        (entry.request(secrets), &plan.recovered.route.upstream);
                    output::text(format!(
                        "{id}  {:.0}  {request} -> {upstream}\n",
                        entry.about.time
                    ))?;
                    caveats.extend(plan.caveats);
                    chosen.push(entry);
                }
                Err(why) => obstacles.entry(why).or_default().push(id),
            }
        }
        for (why, ids) in &obstacles {
            let others = (ids.len() > 1).then(|| format!(" and {} more", ids.len() - 1));
            let others = others.unwrap_or_default();
            output::text(format!("{CAUTION}withheld{CAUTION:#} {}{others}: {why}\n", ids[0]))?;
        }
        caveats
            .iter()
            .try_for_each(|note| output::text(format!("{CAUTION}note:{CAUTION:#} {note}\n")))?;
        Ok((chosen, self.all || obstacles.is_empty()))
    }

    fn candidates(&self, entries: &[Arc<Entry>]) -> Result<Vec<Arc<Entry>>, Unusable> {
        if self.all {
            let is_taken =
                |entry: &&Arc<Entry>| entry.about.was_refused() && self.filter.takes(entry);
            return Ok(entries.iter().rev().filter(is_taken).cloned().collect());
        }
        let named = self.captures.iter().map(|name| {
            let file =
                || Path::new(name).is_file().then(|| Entry::read(name.as_ref()))?.map(Arc::new);
            captures::find(entries, name).cloned().or_else(file).ok_or_else(|| {
                let name = text::visible(name.as_bytes());
                Unusable::new(format!("{name} is neither a capture's id nor a capture's file"))
            })
        });
        named.collect()
    }
}

fn confirm(count: usize) -> Result<bool, Unusable> {
    let plural = if count == 1 { "" } else { "s" };
    output::bytes(
        format!("Deliver {count} request{plural} to the application? [y/N] ").as_bytes(),
    )?;
    let mut answer = String::new();
    let read = io::stdin().lock().take(64).read_line(&mut answer);
    Ok(read.is_ok() && ["y", "yes"].contains(&&*answer.trim().to_ascii_lowercase()))
}
