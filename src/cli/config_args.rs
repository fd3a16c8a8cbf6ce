//! The flags of every command that loads a config.

use std::{
    env,
    ffi::{OsStr, OsString},
    os::unix::process::CommandExt,
    path::PathBuf,
    process::Command,
    sync::Arc,
};

use clap::Args;

use super::{
    Unusable, output,
    starter::{SIGNED, Settings, Starter, or_words},
};
use crate::config::{self, Config, ConfigSource, Document, Environment};

pub(super) const DEFAULT_FILE: &str = "gateway.toml";
const SCHEMES: &str = "COUNTERSIGN_SCHEME";

/// How the variables begin that the AWS SDK and the TLS roots read for themselves.
const READ_BY_LIBRARIES: [&str; 2] = ["AWS_", "SSL_CERT_"];

#[derive(Args)]
pub(super) struct ConfigArgs {
    /// The config file [default: gateway.toml]
    #[arg(short = 'c', long = "config", value_name = "FILE", conflicts_with_all = ["scheme", "sign"])]
    path: Option<PathBuf>,
    /// Read variables from a .env file too; may be repeated
    #[arg(long = "env-file", value_name = "FILE")]
    env_files: Vec<PathBuf>,
    /// Use the routes that `init` would write for this scheme; may be repeated
    #[arg(long, value_name = "SCHEME[=PATH]", help_heading = WITHOUT_FILE)]
    scheme: Vec<String>,
    #[command(flatten, next_help_heading = WITHOUT_FILE)]
    settings: Settings,
    #[command(flatten, next_help_heading = None::<&str>)]
    _end_of_heading: Nothing,
}

const WITHOUT_FILE: &str =
    "Without a config file (each also as a variable, such as COUNTERSIGN_SCHEME)";

/// Without it, clap would list the command's own flags under that heading too.
#[derive(Args)]
struct Nothing {}

impl ConfigArgs {
    pub fn load(&self) -> Result<Config, Unusable> {
        Ok(self.source()?.load()?)
    }

    /// Call this before anything is read from standard input, since it may start the program anew.
    pub fn source(&self) -> Result<ConfigSource, Unusable> {
        let environment = config::environment(&self.env_files)?;
        self.hand_to_libraries(&environment)?;
        Ok(ConfigSource {
            document: self.document(&environment)?,
            env_files: self.env_files.clone(),
        })
    }

    fn document(&self, environment: &Environment) -> Result<Document, Unusable> {
        let path = self.path.clone().unwrap_or(DEFAULT_FILE.into());
        let has_flags = !(self.scheme.is_empty() && self.settings.sign.is_empty());
        let has_variables = [SCHEMES, SIGNED].iter().any(|name| environment.text(name).is_some());
        let (is_missing, shown) = (matches!(path.try_exists(), Ok(false)), output::path(&path));
        match (has_variables && !has_flags, is_missing, &self.path) {
            (false, ..) | (true, true, None) => {}
            (true, true, Some(_)) => {
                output::warning(format!("there is no {shown}, so {SCHEMES} is used"))
            }
            (true, false, _) => output::warning(format!(
                "{shown} is used, and {SCHEMES} is not; remove one or the other"
            )),
        }
        if has_flags || has_variables && is_missing {
            let schemes = or_words(self.scheme.clone(), environment, SCHEMES);
            let starter = self
                .settings
                .clone()
                .or_from(environment)
                .and_then(|settings| Starter::new(&schemes, false, settings));
            let starter = starter.map_err(Unusable::new)?;
            let name = if has_flags { "--scheme" } else { SCHEMES };
            return Ok(Document::Generated(name, Arc::new(move |now| starter.text(Some(now)))));
        }
        if self.settings != Settings::default() {
            return Err(Unusable::new(
                "--upstream, --listen, --public-url and --capture go with --scheme; a config file \
                 has settings of its own",
            ));
        }
        Ok(Document::File(path))
    }

    /// Libraries see only the process's own variables, which no safe code can change. So if a file has
    /// one of theirs, the program replaces itself with a copy that has it from the start.
    fn hand_to_libraries(&self, environment: &Environment) -> Result<(), Unusable> {
        let is_theirs = |name: &str| READ_BY_LIBRARIES.iter().any(|start| name.starts_with(start));
        if !environment.additions().any(|(name, _)| is_theirs(name)) {
            return Ok(());
        }
        // The copy could not read a pipe again, so it gets all the variables and no files.
        let has_pipe = self.env_files.iter().any(|path| config::is_pipe(path));
        let handed = environment.additions().filter(|(name, _)| has_pipe || is_theirs(name));
        let mut arguments = env::args_os();
        let mut copy = Command::new(env::current_exe().map_err(Unusable::new)?);
        copy.arg0(arguments.next().unwrap_or_default()).envs(handed);
        copy.args(if has_pipe { without_env_files(arguments) } else { arguments.collect() });
        Err(Unusable::new(format!(
            "cannot start again with the .env file's variables: {}",
            copy.exec()
        )))
    }
}

fn without_env_files(mut arguments: impl Iterator<Item = OsString>) -> Vec<OsString> {
    let is_joined = |word: &OsStr| word.as_encoded_bytes().starts_with(b"--env-file=");
    let mut kept = Vec::new();
    while let Some(word) = arguments.next() {
        if word == "--env-file" {
            arguments.next();
        } else if !is_joined(&word) {
            kept.push(word);
        }
    }
    kept
}
