//! What a config is loaded from, at the start and at each reload.

use std::{
    fmt,
    path::{Path, PathBuf},
    sync::Arc,
};

use super::{Config, Environment, Inputs, Invalid, finish, sources::Sources};
use crate::{
    document::{Node, Place, Problems},
    text,
};

const MAX_LOADS: usize = 10;

#[derive(Clone)]
pub(crate) struct ConfigSource {
    pub document: Document,
    pub env_files: Vec<PathBuf>,
}

#[derive(Clone)]
pub(crate) enum Document {
    File(PathBuf),
    /// Its name in messages, and what makes its text at each load. Relative paths start at the working
    /// directory.
    Generated(&'static str, Arc<dyn Fn(&Environment) -> String + Send + Sync>),
}

impl ConfigSource {
    pub fn load(&self) -> Result<Config, Invalid> {
        self.load_watched().0
    }

    /// Also gives the files that were read, or that could not be. They are all of one moment: if one
    /// changes during the load, as when a folder of secrets is swapped, the load begins again.
    pub fn load_watched(&self) -> (Result<Config, Invalid>, Inputs) {
        let mut attempts = 1;
        loop {
            let (config, inputs) = self.load_once();
            if inputs.reread() == inputs {
                return (config, inputs);
            }
            if attempts == MAX_LOADS {
                let problems = Problems::default();
                let place = Place { file: self.to_string().into(), line: 0 };
                problems.error(&place, "it, or a file that it names, keeps changing");
                return (finish(None, problems), inputs);
            }
            attempts += 1;
        }
    }

    fn load_once(&self) -> (Result<Config, Invalid>, Inputs) {
        let problems = Problems::default();
        let mut sources = match &self.document {
            Document::File(path) => Sources::beside(path),
            Document::Generated(..) => Sources::default(),
        };
        let config = sources.add_env_files(&self.env_files, &problems).and_then(|()| {
            let root = match &self.document {
                Document::File(path) => parse(path, &sources, &problems)?,
                Document::Generated(name, text) => {
                    let mut root = Node::parse(name, &text(&sources.environment), &problems)?;
                    root.relocate(&Place { file: (*name).into(), line: 0 });
                    root
                }
            };
            Config::read(&root, &sources, &problems)
        });
        (finish(config, problems), sources.into_inputs())
    }
}

/// The variables that a config with these files would see.
pub(crate) fn environment(env_files: &[PathBuf]) -> Result<Environment, Invalid> {
    let (mut sources, problems) = (Sources::default(), Problems::default());
    match sources.add_env_files(env_files, &problems) {
        Some(()) => Ok(sources.environment),
        None => Err(Invalid(problems.finish().0)),
    }
}

fn parse(path: &Path, sources: &Sources, problems: &Problems) -> Option<Node> {
    let hint =
        "; write one with `countersign init SCHEME`, or do without by adding `--scheme SCHEME`";
    Node::parse(&path.display().to_string(), &sources.whole_text(path, hint, problems)?, problems)
}

impl fmt::Display for ConfigSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.document {
            Document::File(path) => text::visible(path.as_os_str().as_encoded_bytes()).fmt(f),
            Document::Generated(name, _) => name.fmt(f),
        }
    }
}
