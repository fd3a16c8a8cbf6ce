//! Reads a table under `lists`. A list leaves out the signature, which the entries locate.

use super::{
    entry::Entry,
    field::{Field, FieldNames},
    list::{List, Place, Repeats, Sort, Source},
    location::{Holder, Location, header_name},
};
use crate::{
    document::{Item, Table},
    scheme::encoding::Escaping,
};

const KEYS: &[&str] = &[
    "from",
    "exclude",
    "skip_empty",
    "repeats",
    "encode",
    "sort",
    "pair",
    "separator",
    "prefix",
    "trim",
    "values_only",
    "include",
    "named_by",
    "decode",
    "lower_names",
];
const REPEATS: &[(&str, Repeats)] = &[
    ("refuse", Repeats::Refuse),
    ("keep", Repeats::Keep),
    ("unique", Repeats::Unique),
    ("join", Repeats::Join),
    ("join-sorted", Repeats::JoinSorted),
];
const SORTS: &[(&str, Sort)] = &[
    ("name", Sort::Name),
    ("name-only", Sort::NameOnly),
    ("name-any-case", Sort::NameInAnyCase),
    ("words", Sort::Words),
    ("encoded", Sort::Encoded),
    ("pair", Sort::Pair),
    ("none", Sort::None),
];

impl List {
    pub fn compile(item: Item<'_>, entries: &[Entry], fields: &FieldNames) -> Option<Self> {
        let table = item.table(KEYS)?;
        let exclude = table.strings("exclude");
        let sources = table.require("from")?.list();
        let list = Self {
            sources: sources.filter_map(|from| Source::compile(from, &exclude, entries)).collect(),
            prefix: table.read("prefix", Item::string).unwrap_or_default(),
            include: table.list("include").filter_map(|name| name.parse(header_name)).collect(),
            named_by: table.read("named_by", |item| own_field(item, fields)),
            decode: table.read("decode", Item::bool).unwrap_or(true),
            lower_names: table.flag("lower_names"),
            trim: table.flag("trim"),
            skip_empty: table.flag("skip_empty"),
            values_only: table.flag("values_only"),
            repeats: table.read("repeats", |item| item.choice(REPEATS)).unwrap_or(Repeats::Refuse),
            escaping: table.read("encode", |item| item.choice(Escaping::NAMES)),
            sort: table.read("sort", |item| item.choice(SORTS)).unwrap_or(Sort::Name),
            pair: table.read("pair", Item::string).unwrap_or("=".into()),
            separator: table.read("separator", Item::string).unwrap_or("&".into()),
        };
        list.audit(&table);
        Some(list)
    }

    /// Reports the keys that do not go with the list's sources.
    fn audit(&self, table: &Table<'_>) {
        let places = || self.sources.iter().map(|source| &source.place);
        if places().any(|place| matches!(place, Place::Headers)) {
            if self.sources.len() > 1 {
                table.item.error("`headers` must be a list's only source");
            }
            if self.prefix.is_empty() && self.include.is_empty() {
                table.item.error("a list of `headers` needs `prefix` or `include`");
            }
            let mut names = self
                .sources
                .iter()
                .flat_map(|source| &source.exclude)
                .map(Vec::as_slice)
                .chain([self.prefix.as_bytes()]);
            if names.any(|name| name.iter().any(u8::is_ascii_uppercase)) {
                table.item.error("for `headers`, write `prefix` and `exclude` in lower case");
            }
        } else {
            let strays = ["include", "named_by"].into_iter().filter_map(|key| table.get(key));
            strays.for_each(|stray| stray.error(r#"goes with `from = "headers"`"#));
        }
        // An escape could hide a name from the prefix, and the application would still read it.
        let is_text =
            |place: &Place| matches!(place, Place::Parameters(Holder::Query) | Place::Header(..));
        if !self.decode && (self.is_partial() || !places().all(is_text)) {
            table.item.error("`decode = false` is for `query` and `header:Name`, without `prefix`");
        }
    }
}

/// The field that `item` names, which must be one without a meaning to the engine.
fn own_field(item: Item<'_>, fields: &FieldNames) -> Option<Field> {
    let name = item.str()?;
    let found =
        fields.mentioned().find(|(field, known)| *known == name && field.is_the_schemes_own());
    found.map(|(field, _)| field).or_else(|| item.fail("must name a field of the scheme's own"))
}

impl Source {
    /// `item` is a place, or a table with names to leave out of that place beside the `shared` ones.
    fn compile(item: Item<'_>, shared: &[String], entries: &[Entry]) -> Option<Self> {
        let keys = &KEYS[..2];
        let table = if item.is_table() { item.table(keys)? } else { Table::unchecked(item, keys) };
        let from = if item.is_table() { table.require("from")? } else { item };
        let place = Place::compile(from, entries)?;
        let named = shared.iter().cloned().chain(table.strings("exclude")).map(String::into_bytes);
        let signatures = entries.iter().flat_map(|entry| place.signature_names(entry));
        Some(Self { exclude: named.chain(signatures).collect(), place })
    }
}

impl Place {
    fn compile(item: Item<'_>, entries: &[Entry]) -> Option<Self> {
        let Some(name) = item.str()?.strip_prefix("header:") else {
            let holders = Holder::NAMES.iter().map(|(name, holder)| (*name, Some(*holder)));
            let choices: Vec<_> = holders.chain([("headers", None)]).collect();
            return Some(item.choice(&choices)?.map_or(Self::Headers, Self::Parameters));
        };
        let header = item.check(Location::header(name))?;
        match entries.iter().find(|entry| entry.location == header).and_then(|e| e.framing.clone())
        {
            Some(framing) => Some(Self::Header(header, framing)),
            None => item.fail(format!("{header} must be declared under `headers`, with `items`")),
        }
    }

    /// The names under which `entry` carries a signature in this place.
    fn signature_names(&self, entry: &Entry) -> Vec<Vec<u8>> {
        let names: Vec<_> = match self {
            Self::Header(header, _) if *header == entry.location => {
                let slots = entry.listed().filter(|(_, s)| s.pattern.holds(Field::SIGNATURE));
                slots.filter_map(|(index, _)| entry.item_name(index)).collect()
            }
            Self::Parameters(_) if entry.holds(Field::SIGNATURE) => {
                entry.locations().filter_map(Location::parameter_name).collect()
            }
            Self::Headers if entry.holds(Field::SIGNATURE) => {
                entry.locations().filter_map(Location::header_name).collect()
            }
            _ => Vec::new(),
        };
        names.into_iter().map(<[u8]>::to_vec).collect()
    }
}
