//! The values of a route that only the operator knows: its key, that key's id, and its options.

use std::path::Path;

use super::string;
use crate::config::Environment;

pub(super) struct Needed {
    /// As it stands in the config, such as `secret` or `options.audience`.
    pub key: String,
    /// Gives the value when there is no file to edit.
    pub variable: String,
    pub written: Written,
}

/// How a value stands in the file that `init` writes.
pub(super) enum Written {
    /// As a reference to its variable.
    Variable { help: Option<String> },
    /// As a reference to this file.
    File(String),
    /// As a sample, marked to be replaced.
    Sample { value: String, help: String },
    /// As a comment with this line.
    Optional(String),
    /// Not at all, since it has a default.
    Omitted,
}

impl Needed {
    /// Its line in a file that is to be edited.
    pub fn line(&self) -> Option<String> {
        let key = &self.key;
        Some(match &self.written {
            Written::Variable { help: None } => self.by_variable(),
            Written::Variable { help: Some(help) } => format!("{}  # {help}", self.by_variable()),
            Written::File(path) => self.by_file(path),
            Written::Sample { value, help } => {
                format!("{key} = {}  # Replace: {help}", string(value))
            }
            Written::Optional(line) => format!("# {line}"),
            Written::Omitted => return None,
        })
    }

    /// Its line in a config that has no file. A sample is never used: without its variable, the
    /// config does not load, and the error names that variable.
    pub fn line_for(&self, environment: &Environment) -> Option<String> {
        if let Some(path) = environment.text(&format!("{}_FILE", self.variable)) {
            return Some(self.by_file(&path));
        }
        match &self.written {
            _ if environment.text(&self.variable).is_some() => Some(self.by_variable()),
            Written::File(path) if Path::new(path).exists() => Some(self.by_file(path)),
            Written::Optional(_) | Written::Omitted => None,
            _ => Some(self.by_variable()),
        }
    }

    /// What the operator has to do for it, after `init` has written a route with `scheme`.
    pub fn step(&self, scheme: &str) -> Option<String> {
        let what = self.key.trim_start_matches("options.").replace('_', " ");
        Some(match &self.written {
            Written::Variable { .. } => format!("set {} to the {what} for {scheme}", self.variable),
            Written::File(path) => {
                format!("save the {what} for {scheme} as {path}, beside the config")
            }
            Written::Sample { .. } => format!("edit the lines marked `Replace` for {scheme}"),
            Written::Optional(_) | Written::Omitted => return None,
        })
    }

    fn by_variable(&self) -> String {
        format!("{} = {{ env = \"{}\" }}", self.key, self.variable)
    }

    fn by_file(&self, path: &str) -> String {
        format!("{} = {{ file = {} }}", self.key, string(path))
    }
}
