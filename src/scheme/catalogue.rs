//! Finds a scheme by name, among the config's own and the built-in ones, and compiles it.

use super::{
    About, Direction, Duplicates, Engine, Fetch, Options, Scheme, coded,
    language::{self, Language, NeedsAnswer, Replies},
    options::{self, Declared},
};
use crate::{
    document::{Item, Node, Problems, Table, Value},
    text,
};

/// Names and texts of the files in `schemes/`, in order of name.
const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/schemes.rs"));

/// The keys that belong to a scheme as a whole; [`language::VARIANT_KEYS`] has the rest.
const SCHEME_KEYS: &[&str] = &[
    "summary",
    "provider",
    "direction",
    "source",
    "evidence",
    "notes",
    "example",
    "init",
    "sample",
    "extends",
    "engine",
    "options",
    "inflate",
    "duplicates",
    "default_headers",
    "drop_headers",
    "variant",
    "private_variants",
    "refusal",
    "acknowledge",
    "needs_answer",
    "handshake",
    "fetch",
];

#[derive(Clone, Default)]
pub(crate) struct Catalogue {
    own: Vec<(String, Node)>,
}

/// A scheme with its ancestors merged in, waiting for a route's options.
pub(crate) struct Definition {
    pub name: String,
    pub about: About,
    pub options: Vec<Declared>,
    pub(super) node: Node,
}

impl Catalogue {
    /// The built-in schemes and those under `[scheme.NAME]`.
    ///
    /// One of the config's own hides a built-in of the same name, so that a provider added in a
    /// later release cannot change what a config means.
    pub fn new<'a>(own: impl Iterator<Item = Item<'a>>) -> Self {
        let mut catalogue = Self::default();
        for item in own {
            let name = item.key.to_ascii_lowercase();
            let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
            if name.is_empty() || name == "none" || !name.bytes().all(plain) {
                item.error("a scheme's name is letters, digits, `-`, `_` and `.`, and not `none`");
            } else if catalogue.own.iter().any(|(other, _)| *other == name) {
                item.error("another scheme has this name in another case");
            } else {
                catalogue.own.push((name, item.node.clone()));
            }
        }
        catalogue
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        let built_in = BUILT_IN.iter().map(|(name, _)| *name).filter(|name| !self.is_own(name));
        self.own.iter().map(|(name, _)| name.as_str()).chain(built_in)
    }

    pub fn is_own(&self, name: &str) -> bool {
        self.own.iter().any(|(own, _)| own == name)
    }

    /// Whether another of the config's own schemes starts from this one.
    pub fn is_extended(&self, name: &str) -> bool {
        let others = self.own.iter().filter(|(own, _)| own != name);
        let mut parents = others.filter_map(|(_, node)| node.get("extends"));
        parents
            .any(|parent| matches!(&parent.value, Value::String(p) if p.eq_ignore_ascii_case(name)))
    }

    /// The text of a built-in scheme's file.
    pub fn built_in_text(name: &str) -> Option<&'static str> {
        BUILT_IN.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, text)| *text)
    }

    /// `Err` says that there is no such scheme; `Ok(None)`, that its faults are in `problems`.
    pub fn find(&self, name: &str, problems: &Problems) -> Result<Option<Definition>, String> {
        let name = name.trim().to_ascii_lowercase();
        let Some(node) = self.resolve(&name, &mut Vec::new(), problems)? else { return Ok(None) };
        let keys = Definition::keys();
        Ok(problems.unless_failed(|| {
            let table = Item { key: &name, node: &node, problems }.table(&keys)?;
            let options = table.entries("options").filter_map(Declared::read).collect();
            Some(Definition {
                about: About::read(&table),
                options,
                name: name.clone(),
                node: node.clone(),
            })
        }))
    }

    fn resolve(
        &self,
        name: &str,
        heirs: &mut Vec<String>,
        problems: &Problems,
    ) -> Result<Option<Node>, String> {
        // A scheme that extends its own name means the built-in that it hides.
        let uses = heirs.iter().filter(|heir| *heir == name).count();
        let own = self.own.iter().find(|(own, _)| own == name).map(|(_, node)| node);
        let mut node = match (own, Self::built_in_text(name), uses) {
            (Some(node), _, 0) => node.clone(),
            (None, Some(text), 0) | (Some(_), Some(text), 1) => {
                match Node::parse(&format!("schemes/{name}.toml"), text, problems) {
                    Some(node) => node,
                    None => return Ok(None),
                }
            }
            (None, None, _) => return Err(self.unknown(name)),
            _ => return Err("the schemes extend each other in a circle".into()),
        };
        let Some(extends) = node.remove("extends") else { return Ok(Some(node)) };
        let extends = Item { key: "extends", node: &extends, problems };
        heirs.push(name.to_owned());
        let parent =
            extends.parse(|name| self.resolve(&name.to_ascii_lowercase(), heirs, problems));
        Ok(parent.flatten().map(|mut parent| {
            for key in ["example", "init", "sample", "source", "evidence", "notes"] {
                parent.remove(key);
            }
            let private = parent.remove("private_variants");
            if private.is_some_and(|flag| matches!(flag.value, Value::Boolean(true))) {
                parent.remove("variant");
            }
            // It is not merged: a reason must not gain another's condition, and `false` has to stay
            // to overrule what `direction` implies.
            if node.get("needs_answer").is_some() {
                parent.remove("needs_answer");
            }
            parent.overlay(&node);
            parent
        }))
    }

    fn unknown(&self, name: &str) -> String {
        let shown = text::visible(name.as_bytes());
        match text::nearest(name, self.names().chain(["none"])) {
            Some(nearest) => format!("unknown scheme `{shown}`; did you mean `{nearest}`?"),
            None => format!("unknown scheme `{shown}`; `countersign schemes` lists them"),
        }
    }
}

impl Definition {
    pub fn keys() -> Vec<&'static str> {
        [language::VARIANT_KEYS, SCHEME_KEYS].concat()
    }

    /// Whether a route may do without a key, as far as can be told without compiling.
    pub fn may_find_keys(&self) -> bool {
        self.node.get("fetch").or(self.node.get("jws").and_then(|jws| jws.get("x5c"))).is_some()
    }

    pub fn compile(&self, options: &Options, problems: &Problems) -> Option<Scheme> {
        problems.unless_failed(|| {
            let mut node = self.node.clone();
            for key in ["example", "init", "sample", "options", "notes", "summary"] {
                node.remove(key);
            }
            options::paste(&mut node, options, problems);
            let keys = Self::keys();
            let table = Item { key: &self.name, node: &node, problems }.table(&keys)?;
            let replies = Replies::compile(&table, options);
            let duplicates = table.read("duplicates", |item| item.choice(Duplicates::NAMES));
            // It has had its effect when the ancestors were merged. This checks its type.
            table.flag("private_variants");
            let engine = engine(&table, options)?;
            let coverage = engine.coverage();
            let default = if coverage.time { Duplicates::Acknowledge } else { Duplicates::Forward };
            let fetch = table.read("fetch", |item| language::fetch::compile(item, options));
            let is_in_requests = engine.tokens().name_key_address;
            let is_outbound = self.about.direction == Direction::Outbound.name();
            Some(Scheme {
                needs_answer: NeedsAnswer::compile(&table, options, &*engine, is_outbound),
                fetch: fetch.map(|fetch| Fetch { is_in_requests, ..fetch }),
                name: self.name.clone(),
                coverage,
                tolerance: engine.tolerance(),
                duplicates: duplicates.unwrap_or(default),
                engine,
                replies,
                inflate: table.flag("inflate"),
                options: options.clone(),
            })
        })
    }
}

fn engine(table: &Table<'_>, options: &Options) -> Option<Box<dyn Engine>> {
    match table.get("engine") {
        Some(engine) => coded::compile(engine, table, options),
        None => Some(Box::new(Language::compile(table, options)?)),
    }
}
