//! What a scheme says about itself, for people and for the commands. None of it affects a request.

use http::Method;

use crate::document::{Item, Table};

#[derive(Clone, Debug)]
pub(crate) struct About {
    pub summary: String,
    pub provider: Option<String>,
    pub direction: &'static str,
    pub sources: Vec<String>,
    pub evidence: Option<&'static str>,
    pub notes: Option<String>,
    pub init: Init,
    pub sample: Option<Sample>,
}

/// What `countersign init` writes for the scheme.
#[derive(Clone, Debug, Default)]
pub(crate) struct Init {
    /// The paths that the provider calls, where the receiver has no choice.
    pub routes: Vec<(Method, String)>,
    /// Schemes whose routes belong with these, under the same key.
    pub with: Vec<String>,
    /// The only methods that the provider uses on a path of the receiver's choice.
    pub methods: Vec<Method>,
    /// The vendor's API, for an outbound route.
    pub api: Option<String>,
}

/// An event for `countersign send`, with its placeholders still in it.
#[derive(Clone, Debug)]
pub(crate) struct Sample {
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl About {
    /// From the strongest to the weakest.
    pub const EVIDENCE: [&str; 3] = ["vendor vector", "vendor SDK", "docs only"];

    pub(super) fn read(table: &Table<'_>) -> Self {
        let word = |key, words: [&'static str; 3]| {
            table.read(key, |item| item.choice(&words.map(|word| (word, word))))
        };
        Self {
            summary: table.read("summary", Item::string).unwrap_or_default(),
            provider: table.read("provider", Item::string),
            direction: word("direction", ["inbound", "outbound", "both"]).unwrap_or("inbound"),
            sources: table.strings("source"),
            evidence: word("evidence", Self::EVIDENCE),
            notes: table.read("notes", Item::string),
            init: table.read("init", Init::read).unwrap_or_default(),
            sample: table.read("sample", Sample::read),
        }
    }
}

impl Init {
    fn read(item: Item<'_>) -> Option<Self> {
        let table = item.table(&["routes", "with", "methods", "api"])?;
        let route = |text: &str| {
            let (method, path) = text.split_once(' ')?;
            Some((method.parse().ok()?, path.to_owned()))
        };
        let route = |text| route(text).ok_or(r#"must list methods with paths, as in "GET /usage""#);
        Some(Self {
            routes: table.list("routes").filter_map(|item| item.parse(route)).collect(),
            with: table.strings("with"),
            methods: table.list("methods").filter_map(|item| item.parse(str::parse)).collect(),
            api: table.read("api", Item::string),
        })
    }
}

impl Sample {
    fn read(item: Item<'_>) -> Option<Self> {
        let table = item.table(&["headers", "body"])?;
        let header = |item: Item<'_>| Some((item.key.to_owned(), item.string()?));
        Some(Self {
            headers: table.entries("headers").filter_map(header).collect(),
            body: table.require("body")?.str()?.trim().to_owned(),
        })
    }
}
