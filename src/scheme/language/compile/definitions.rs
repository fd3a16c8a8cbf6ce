//! Reads a variant's entries, and the names that its message may use.

use std::sync::Arc;

use super::{
    entry::{Entry, Write},
    expr::Expr,
    field::{Field, FieldNames},
    list::List,
    location::{Holder, Location},
    syntax::Names,
};
use crate::{document::Table, scheme::json::Pointer};

pub(super) struct Definitions {
    pub fields: FieldNames,
    pub entries: Vec<Entry>,
    /// Fields, and from `first_step` on lists and steps.
    pub names: Vec<(String, Expr)>,
    pub first_step: usize,
}

impl Definitions {
    /// `in_message` is what a step may use, which may be more than an entry may.
    pub fn read(table: &Table<'_>, names: Names<'_>, in_message: Names<'_>) -> Option<Self> {
        let (mut fields, problems) = (FieldNames::default(), table.item.problems);
        let places = ["headers", "query", "params", "form", "json", "protected", "content"];
        let mut entries =
            problems.unless_failed(|| Some(entries(table, &places, &names, &mut fields)))?;

        // A list leaves out the signature, which no claim holds. So claims come last, and may use lists.
        let list =
            |item| List::compile(item, &entries, &fields).map(|list| Expr::List(Arc::new(list)));
        // A broken list or step still gets its name, so that its one fault is reported once.
        let lists = table
            .entries("lists")
            .map(|item| (item.key.into(), list(item).unwrap_or(Expr::Absent)));
        let lists: Vec<_> = lists.collect();
        // Signing names the headers itself, whatever the caller's SDK has named.
        let naming = lists.iter().filter_map(|(_, list)| match list {
            Expr::List(list) => list.named_by,
            _ => None,
        });
        for field in naming {
            let slots = entries.iter_mut().flat_map(|entry| &mut entry.slots);
            slots
                .filter(|slot| slot.pattern.holds(field))
                .for_each(|slot| slot.write = Write::Always);
        }
        let in_claims = Names { defined: &lists, ..names };
        entries.extend(
            problems.unless_failed(|| {
                Some(self::entries(table, &["claims"], &in_claims, &mut fields))
            })?,
        );
        // An unsigned request should be told that it lacks a signature, not a timestamp.
        entries.sort_by_key(|entry| !entry.holds(Field::SIGNATURE));

        let define = |(field, name): (Field, &str)| {
            // The field's entry may have been left out by an option.
            let read = entries.iter().any(|entry| entry.holds(field));
            (name.to_owned(), if read { Expr::Field(field) } else { Expr::Absent })
        };
        let usable = fields.mentioned().filter(|(field, _)| *field != Field::SIGNATURE);
        let mut defined: Vec<_> = usable.map(define).collect();
        let (first_step, mut lists) = (defined.len(), lists.into_iter());
        for item in table.entries("lists").chain(table.entries("steps")) {
            let step =
                || item.parse(|text| Names { defined: &defined, ..in_message }.expression(text));
            let expr = lists.next().map(|(_, list)| list).or_else(step);
            if Names::is_reserved(item.key) || defined.iter().any(|(name, _)| name == item.key) {
                item.error("this name is taken");
            }
            defined.push((item.key.to_owned(), expr.unwrap_or(Expr::Absent)));
        }
        Some(Self { fields, entries, names: defined, first_step })
    }
}

fn entries(
    table: &Table<'_>,
    places: &[&'static str],
    names: &Names<'_>,
    fields: &mut FieldNames,
) -> Vec<Entry> {
    let mut entries = Vec::new();
    for &place in places {
        let locate = |name: &str| match place {
            "headers" => Location::header(name),
            "json" => Pointer::parse(name).map(Location::Json),
            "content" => Ok(Location::Content),
            "protected" => Ok(Location::Protected(name.into())),
            "claims" => Ok(Location::Claim(Pointer::claim(name))),
            "query" => Ok(Location::Parameter(Holder::Query, name.into())),
            "form" => Ok(Location::Parameter(Holder::Form, name.into())),
            _ => Ok(Location::Parameter(Holder::Params, name.into())),
        };
        let items = match place {
            "content" => Vec::from_iter(table.get(place)),
            _ => table.entries(place).collect(),
        };
        entries.extend(
            items.into_iter().filter_map(|item| Entry::compile(item, &locate, names, fields)),
        );
    }
    entries.retain(|entry| !entry.slots.is_empty());
    entries
}
