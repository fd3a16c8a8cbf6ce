//! `countersign queue`: looks into the store and changes it, whether or not a gateway runs.

mod change;
mod format;
mod list;
mod masking;
mod show;
mod visit;

use clap::{Args, Subcommand};

use self::change::Action;
pub(super) use self::{
    format::event_json,
    masking::SafeRequest,
    visit::{Visit, event_id},
};
use super::{ConfigArgs, Outcome, output};

#[derive(Args)]
pub(super) struct Queue {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Count each route's events, and list the oldest
    List(WithConfig<list::List>),
    /// Print an event's request, with its credentials masked
    Show(WithConfig<show::Show>),
    /// Make events due now, also dead ones
    Retry(WithConfig<change::Selection>),
    /// Delete events for good, without delivering them
    Drop(WithConfig<change::Selection>),
}

#[derive(Args)]
struct WithConfig<T: Args> {
    #[command(flatten)]
    own: T,
    #[command(flatten)]
    config: ConfigArgs,
    /// Print one JSON object, for scripts
    #[arg(long)]
    json: bool,
}

impl Queue {
    pub fn run(self) -> Outcome {
        match self.command {
            Command::List(command) => command.run(list::List::run),
            Command::Show(command) => command.run(show::Show::run),
            Command::Retry(command) => command
                .run(async |events, visit, json| events.run(Action::Retry, visit, json).await),
            Command::Drop(command) => {
                command.run(async |events, visit, json| events.run(Action::Drop, visit, json).await)
            }
        }
    }
}

impl<T: Args> WithConfig<T> {
    fn run(self, command: impl AsyncFnOnce(T, &Visit<'_>, bool) -> Outcome) -> Outcome {
        Visit::with(&self.config.load()?, async |visit| {
            if visit.store.is_none() {
                output::warning(format!("no gateway has made {} yet", visit.place()));
            }
            command(self.own, visit, self.json).await
        })
    }
}
