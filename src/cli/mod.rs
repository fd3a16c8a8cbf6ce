//! The command line: one file for each command.

mod captures;
mod check;
mod client;
mod completions;
mod config_args;
mod curl;
mod deliver;
mod demo;
mod init;
mod inspect;
mod keygen;
mod man;
mod new_files;
mod output;
mod provider;
mod queue;
pub(crate) mod request_file;
mod run;
mod schema;
mod schemes;
mod send;
mod sign;
mod starter;
mod table;
mod verify;

use std::{
    fmt::{self, Display},
    process::ExitCode,
};

use clap::{Args, Parser, Subcommand};
use jiff::Timestamp;

use self::config_args::ConfigArgs;
use crate::{
    config::{Config, Invalid, Listener},
    scheme::Direction,
};

/// A reverse proxy that verifies inbound request signatures and signs outbound requests.
#[derive(Parser)]
#[command(name = "countersign", version, arg_required_else_help = true)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the gateway
    Run(run::Run),
    /// Load the config and its keys, and print the routes
    Check(check::Check),
    /// Judge a request as the inbound listener would, and explain
    Verify(verify::Verify),
    /// Print the raw request that the outbound listener would send
    Sign(sign::Sign),
    /// List the schemes, or show one
    Schemes(schemes::Schemes),
    /// Run the gateway in front of a built-in sample application, and show it at work
    Demo(demo::Demo),
    /// Write a first config for the chosen schemes
    Init(init::Init),
    /// Play the provider: sign a request as an inbound route expects, and send it to the gateway
    Send(send::Send),
    /// Serve a page on loopback that shows what happened to requests, and why
    Inspect(inspect::Inspect),
    /// List the captured requests, newest first
    Captures(captures::Captures),
    /// Hand the application captured requests that verify by now, once each
    Deliver(deliver::Deliver),
    /// Look at the events of queued routes, and retry or drop them
    Queue(queue::Queue),
    /// Make a key pair, a secret or a development certificate
    Keygen(keygen::Keygen),
    /// Print the JSON Schema of the config, for editors
    Schema,
    /// Print a shell's completion script
    Completions(completions::Completions),
    /// Print the manual page
    Man,
}

pub(crate) fn main() -> ExitCode {
    let result = match Cli::parse().command {
        Command::Run(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Verify(command) => command.run(),
        Command::Sign(command) => command.run(),
        Command::Schemes(command) => command.run(),
        Command::Demo(command) => command.run(),
        Command::Init(command) => command.run(),
        Command::Send(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Captures(command) => command.run(),
        Command::Deliver(command) => command.run(),
        Command::Queue(command) => command.run(),
        Command::Keygen(command) => command.run(),
        Command::Schema => schema::run(),
        Command::Completions(command) => command.run(),
        Command::Man => man::run(),
    };
    result.unwrap_or_else(|Unusable(messages)| {
        messages.iter().for_each(output::error);
        ExitCode::from(2)
    })
}

/// Input that a command cannot work with. It ends the program with status 2.
struct Unusable(Vec<String>);

type Outcome = Result<ExitCode, Unusable>;

impl Unusable {
    fn new(message: impl Display) -> Self {
        Self(vec![message.to_string()])
    }
}

impl Display for Unusable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.join("\n"))
    }
}

impl From<Invalid> for Unusable {
    fn from(invalid: Invalid) -> Self {
        Self(invalid.0.iter().map(ToString::to_string).collect())
    }
}

#[derive(Args)]
struct TimeFlag {
    /// The time to go by, in Unix seconds
    #[arg(long, value_name = "UNIX", value_parser = unix_time)]
    now: Option<Timestamp>,
}

fn unix_time(text: &str) -> Result<Timestamp, &'static str> {
    let time = text.parse().ok().and_then(|seconds| Timestamp::from_second(seconds).ok());
    time.ok_or("expected seconds since 1970, such as 1767225600")
}

fn listener(config: &Config, direction: Direction) -> Result<&Listener, Unusable> {
    let missing = || Unusable::new(format!("{} has no [{}] table", config.name, direction.name()));
    config.listener(direction).ok_or_else(missing)
}
