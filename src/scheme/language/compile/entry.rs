//! An entry ties a header, a parameter or a JSON value to the patterns that it holds.

use std::iter;

use super::{
    expr::Expr,
    field::{Field, FieldNames},
    framing::{Framing, Prefix},
    location::Location,
    pattern::{Escaped, Pattern, Token},
    syntax::Names,
};
use crate::{
    document::{Item, Table},
    scheme::{encoding::Encoding, params},
};

const ITEM_KEYS: &[&str] = &["pattern", "optional", "write", "escaped"];
const KEYS: &[&str] = &[
    "pattern",
    "optional",
    "write",
    "aliases",
    "escaped",
    "forbid",
    "number",
    "lines",
    "items",
    "separator",
    "prefix",
    "one_of",
    "only_if_set",
    "ignore_end",
    "decode",
    "members",
];

pub(crate) struct Entry {
    pub location: Location,
    pub aliases: Vec<Location>,
    /// Set for a list of items; otherwise there is one slot, for the whole value.
    pub framing: Option<Framing>,
    pub slots: Vec<Slot>,
    /// Whether signing writes a JSON number, not a string.
    pub number: bool,
    pub forbid: String,
    /// Whether a header may come in several lines, each of which is read.
    pub lines: bool,
    /// If there are any, the value must be one of these.
    pub one_of: Vec<String>,
    /// Characters that do not count at the end of the value, such as padding.
    pub ignore_end: String,
    /// How the whole value is encoded.
    pub decode: Option<Encoding>,
    /// If there are any, the value is a JSON object, and each slot is for one of its members.
    pub members: Vec<String>,
}

pub(crate) struct Slot {
    pub pattern: Pattern,
    pub optional: bool,
    pub write: Write,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Write {
    Always,
    IfAbsent,
    Never,
}

impl Entry {
    /// `locate` turns a name into a location of the right kind. An entry whose name an option has
    /// emptied gives `None` without an error, after adding its fields' names to `fields`.
    pub fn compile(
        item: Item<'_>,
        locate: &dyn Fn(&str) -> Result<Location, String>,
        names: &Names<'_>,
        fields: &mut FieldNames,
    ) -> Option<Self> {
        let location = match item.key {
            "" => None,
            name => Some(item.check(locate(name))?),
        };
        let table = if item.is_table() { item.table(KEYS)? } else { Table::unchecked(item, KEYS) };
        let escaped = read_escaped(&table).unwrap_or(Escaped::Never);
        let in_json = matches!(location, Some(Location::Json(_)));
        let mut slot =
            |table: Table<'_>, escaped| Slot::compile(table, escaped, in_json, names, fields);

        let mut prefix = Prefix::NONE;
        let mut slots = Vec::new();
        if let Some(item) = table.get("prefix")
            && !item.str()?.is_empty()
        {
            let first = slot(Table::unchecked(item, ITEM_KEYS), escaped)?;
            prefix = prefix_of(&first.pattern, item)?;
            slots.extend(matches!(prefix, Prefix::Slot(_)).then_some(Some(first)));
        }
        let mut item_slot = |item: Item<'_>| match item.is_table() {
            true => {
                let table = item.table(ITEM_KEYS)?;
                slot(table, read_escaped(&table).unwrap_or(escaped))
            }
            false => slot(Table::unchecked(item, ITEM_KEYS), escaped),
        };
        let (mut framing, mut one_of) = (None, Vec::new());
        match form_of(&table) {
            Some(("items", items)) => {
                slots.extend(items.list().map(item_slot));
                framing = Some(Framing::compile(&table, prefix)?);
            }
            Some(("members", members)) => slots.extend(members.entries().map(&mut item_slot)),
            Some((_, values)) => {
                one_of = pinned_values(values, table.flag("only_if_set"));
                slots.extend(one_of.first().map(|first| Some(Slot::pinned(first, &table))));
            }
            None => {
                slots.push(slot(table, escaped));
                framing = table.get("prefix").map(|_| Framing::single(prefix));
            }
        }
        let mut slots = slots.into_iter().collect::<Option<Vec<_>>>()?;
        let unset = |slot: &Slot| slot.pattern.checks().any(|check| matches!(check, Expr::Absent));
        slots.retain(|slot| !(slot.optional && unset(slot)) || table.get("members").is_some());
        let lines = table.flag("lines");
        let is_signature = slots.iter().any(|slot| slot.pattern.holds(Field::SIGNATURE));
        let is_header = location.as_ref().is_none_or(|at| matches!(at, Location::Header(_)));
        if lines && !(is_signature && is_header) {
            item.error("`lines` is for a header that holds `{signature}`");
        }
        Some(Self {
            lines,
            location: location?,
            aliases: table.list("aliases").filter_map(|alias| alias.parse(locate)).collect(),
            framing,
            slots,
            number: table.flag("number"),
            forbid: table.read("forbid", Item::string).unwrap_or_default(),
            ignore_end: table.read("ignore_end", Item::string).unwrap_or_default(),
            decode: table.read("decode", |item| item.choice(Encoding::NAMES)),
            members: table.entries("members").map(|member| member.key.to_owned()).collect(),
            one_of,
        })
    }

    pub fn locations(&self) -> impl Iterator<Item = &Location> {
        iter::once(&self.location).chain(&self.aliases)
    }

    pub fn fields(&self) -> impl Iterator<Item = Field> {
        self.slots.iter().flat_map(|slot| slot.pattern.fields())
    }

    pub fn holds(&self, field: Field) -> bool {
        self.fields().any(|held| held == field)
    }

    pub fn checks(&self) -> impl Iterator<Item = &Expr> {
        self.slots.iter().flat_map(|slot| slot.pattern.checks())
    }

    /// The slots that are items of a list, with their indices.
    pub fn listed(&self) -> impl Iterator<Item = (usize, &Slot)> {
        let first = self.framing.as_ref().map_or(self.slots.len(), Framing::first_item);
        self.slots.iter().enumerate().skip(first)
    }

    /// The name that a parameter list sees for the slot at `index`, if it is a `name=value` item.
    pub fn item_name(&self, index: usize) -> Option<&[u8]> {
        let (_, slot) = self.listed().find(|(listed, _)| *listed == index)?;
        Some(slot.pattern.lead()).filter(|lead| lead.ends_with(b"=")).map(|l| params::split(l).0)
    }

    /// Whether nothing is checked by reading it, so that a request is as good without it.
    pub fn is_only_an_optional_id(&self) -> bool {
        self.is_optional() && self.fields().eq([Field::ID]) && self.checks().next().is_none()
    }

    pub fn is_optional(&self) -> bool {
        self.slots.iter().all(|slot| slot.optional)
    }
}

fn read_escaped(table: &Table<'_>) -> Option<Escaped> {
    let spellings = [("always", Escaped::Always), ("maybe", Escaped::Maybe)];
    table.read("escaped", |item| item.choice(&spellings))
}

/// The key that takes the place of `pattern`, if one does. Reports the keys that do not go with it.
fn form_of<'a>(table: &Table<'a>) -> Option<(&'static str, Item<'a>)> {
    let mut given =
        ["items", "members", "one_of"].into_iter().filter_map(|k| Some((k, table.get(k)?)));
    let form = given.next();
    let (name, strays): (_, &[_]) = match form {
        None => ("pattern", &["separator", "only_if_set"]),
        Some(("items", _)) => ("items", &["members", "one_of", "only_if_set"]),
        Some(("members", _)) => ("members", &["pattern", "separator", "prefix", "one_of"]),
        Some((name, _)) => (name, &["pattern", "separator", "prefix"]),
    };
    for stray in strays.iter().filter_map(|key| table.get(key)) {
        stray.error(match stray.key {
            "separator" => format!("goes with `items`, not with `{name}`"),
            _ => format!("does not go with `{name}`"),
        });
    }
    form
}

/// A pin with no value would refuse every request, or worse, none.
fn pinned_values(item: Item<'_>, may_be_unset: bool) -> Vec<String> {
    let values: Vec<_> = item.list().filter_map(Item::string).collect();
    if values.is_empty() && !may_be_unset || values.iter().any(|value| value.trim().is_empty()) {
        item.error("a value to pin is empty; see the route's `options`");
    }
    values
}

fn prefix_of(pattern: &Pattern, at: Item<'_>) -> Option<Prefix> {
    if pattern.holds(Field::SIGNATURE) {
        return at.fail("the signature belongs in `items`");
    }
    if !pattern.ends_in_text() {
        return at.fail("must end in text, which marks where the items begin");
    }
    let texts: Vec<_> = pattern.texts().map(<[u8]>::to_vec).collect();
    let fixed = pattern.fields().next().is_none() && pattern.checks().next().is_none();
    Some(if fixed { Prefix::Word(texts.concat()) } else { Prefix::Slot(texts) })
}

impl Slot {
    /// For an entry with `one_of`. Signing writes `first`, unless the caller has chosen.
    fn pinned(first: &str, table: &Table<'_>) -> Self {
        let pattern = Pattern { parts: vec![Token::Text(first.into())], escaped: Escaped::Never };
        Self { pattern, optional: table.flag("optional"), write: Write::IfAbsent }
    }

    /// `table` is the long form, or stands for a bare pattern.
    fn compile(
        table: Table<'_>,
        escaped: Escaped,
        in_json: bool,
        names: &Names<'_>,
        fields: &mut FieldNames,
    ) -> Option<Self> {
        let text = if table.item.is_table() { table.require("pattern")? } else { table.item };
        let pattern = text.parse(|text| Pattern::compile(text, escaped, names, fields))?;
        let optional = table.flag("optional");
        let ours =
            [Field::TIMESTAMP, Field::NONCE, Field::KEY_ID].iter().any(|f| pattern.holds(*f));
        let default = match () {
            () if pattern.holds(Field::SIGNATURE) => Write::Always,
            () if optional && in_json => Write::Never,
            () if ours || pattern.fields().next().is_none() => Write::Always,
            () if pattern.holds(Field::ID) => Write::IfAbsent,
            () if pattern.holds(Field::EXPIRES) && names.token => Write::IfAbsent,
            () => Write::Never,
        };
        let choices =
            [("always", Write::Always), ("if-absent", Write::IfAbsent), ("never", Write::Never)];
        let write = table.read("write", |item| item.choice(&choices)).unwrap_or(default);
        Some(Self { pattern, optional, write })
    }
}
