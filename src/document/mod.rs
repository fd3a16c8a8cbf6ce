//! TOML in which every value knows its file and line.
//!
//! Configs and schemes are read by walking this tree and not through serde, so that one pass finds
//! every mistake. No message quotes a line of the file, because any line may hold a secret.

mod problems;
mod read;

use std::{fmt, sync::Arc};

use toml::de::{DeTable, DeValue};

pub(crate) use problems::{Problem, Problems};
pub(crate) use read::{Item, Table, suggestion};

#[derive(Clone)]
pub(crate) struct Node {
    pub place: Place,
    pub value: Value,
}

#[derive(Clone)]
pub(crate) enum Value {
    String(String),
    Integer(i64),
    Boolean(bool),
    Datetime(String),
    /// A float or an oversized integer; no setting takes one.
    OtherNumber,
    Array(Vec<Node>),
    Table(Vec<(String, Node)>),
}

/// A line of a file. Line 0 stands for the file as a whole.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub file: Arc<str>,
    pub line: usize,
}

impl Node {
    /// Parses a document, or reports each line that has a syntax error.
    pub fn parse(file: &str, text: &str, problems: &Problems) -> Option<Self> {
        let lines =
            Lines { file: file.into(), breaks: text.match_indices('\n').map(|b| b.0).collect() };
        let (table, errors) = DeTable::parse_recoverable(text);
        let mut reported = Vec::new();
        for error in &errors {
            let place = lines.place(error.span().map_or(0, |span| span.start));
            if !reported.contains(&place.line) {
                reported.push(place.line);
                let line = text.lines().nth(place.line - 1).unwrap_or_default();
                problems.error(&place, syntax_message(error.message(), line));
            }
        }
        errors.is_empty().then(|| lines.node(0, &DeValue::Table(table.into_inner())))
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find(|(name, _)| name == key).map(|(_, node)| node)
    }

    pub fn remove(&mut self, key: &str) -> Option<Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        let index = entries.iter().position(|(name, _)| name == key)?;
        Some(entries.remove(index).1)
    }

    /// Puts every value at `place`, for a document that nobody can look at.
    pub fn relocate(&mut self, place: &Place) {
        self.place = place.clone();
        match &mut self.value {
            Value::Array(nodes) => nodes.iter_mut().for_each(|node| node.relocate(place)),
            Value::Table(entries) => entries.iter_mut().for_each(|(_, node)| node.relocate(place)),
            _ => {}
        }
    }

    /// Lays `over` on this node: tables merge, `false` removes, and anything else replaces.
    pub fn overlay(&mut self, over: &Node) {
        let (Value::Table(entries), Value::Table(changes)) = (&mut self.value, &over.value) else {
            *self = over.clone();
            return;
        };
        for (key, change) in changes {
            let Some(index) = entries.iter().position(|(name, _)| name == key) else {
                entries.push((key.clone(), change.clone()));
                continue;
            };
            match change.value {
                Value::Boolean(false) => drop(entries.remove(index)),
                _ => entries[index].1.overlay(change),
            }
        }
        self.place = over.place.clone();
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            0 => write!(f, "{}", self.file),
            line => write!(f, "{}:{line}", self.file),
        }
    }
}

fn syntax_message(message: &str, line: &str) -> String {
    if line.contains(['\u{201c}', '\u{201d}', '\u{2018}', '\u{2019}']) {
        "this line has curly quotes; TOML needs straight ones (\" or ')".into()
    } else if line.contains(['\u{a0}', '\u{200b}', '\u{3000}', '\u{feff}']) {
        "this line has a non-breaking or invisible space; retype it".into()
    } else {
        format!("not valid TOML: {message}")
    }
}

struct Lines {
    file: Arc<str>,
    breaks: Vec<usize>,
}

impl Lines {
    fn place(&self, offset: usize) -> Place {
        Place { file: self.file.clone(), line: self.breaks.partition_point(|&b| b < offset) + 1 }
    }

    fn node(&self, offset: usize, value: &DeValue<'_>) -> Node {
        let value = match value {
            DeValue::String(text) => Value::String(text.to_string()),
            DeValue::Integer(number) => i64::from_str_radix(number.as_str(), number.radix())
                .map_or(Value::OtherNumber, Value::Integer),
            DeValue::Float(_) => Value::OtherNumber,
            DeValue::Boolean(flag) => Value::Boolean(*flag),
            DeValue::Datetime(time) => Value::Datetime(time.to_string()),
            DeValue::Array(items) => {
                Value::Array(items.iter().map(|i| self.node(i.span().start, i.get_ref())).collect())
            }
            DeValue::Table(table) => Value::Table(
                table
                    .iter()
                    .map(|(k, v)| (k.get_ref().to_string(), self.node(v.span().start, v.get_ref())))
                    .collect(),
            ),
        };
        Node { place: self.place(offset), value }
    }
}
