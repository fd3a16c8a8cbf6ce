//! A whole scheme: its variants, and the headers that signing adds and removes.

use std::mem;

use http::HeaderName;

use super::{
    expr::Expr,
    location::header_name,
    syntax::Names,
    variant::{VARIANT_KEYS, Variant},
};
use crate::{
    document::{Item, Table},
    scheme::Options,
};

pub(crate) struct Language {
    pub variants: Vec<Variant>,
    pub default_headers: Vec<(HeaderName, Expr)>,
    pub drop_headers: Vec<HeaderName>,
}

impl Language {
    pub fn compile(table: &Table<'_>, options: &Options) -> Option<Self> {
        let names = Names { request: true, uuid: true, ..Names::new(options) };
        let default_headers = names.headers(table.entries("default_headers"));
        let drop_headers =
            table.list("drop_headers").filter_map(|name| name.parse(header_name)).collect();

        let mut base = table.item.node.clone();
        base.remove("variant");
        let keys = [VARIANT_KEYS, &["name", "when", "sign", "only_with", "duplicates"]].concat();
        let read = [&keys[..], &["handshake"]].concat();
        let compile = |over: Option<Item<'_>>| {
            let mut node = base.clone();
            if let Some(over) = over {
                node.overlay(over.table(&keys)?.item.node);
            }
            Variant::compile(Table::unchecked(Item { node: &node, ..table.item }, &read), options)
        };
        let wanted = table.list("variant").filter(|variant| !is_switched_off(variant, options));
        let mut variants: Vec<_> = wanted.map(Some).map(compile).collect();
        if variants.is_empty() {
            variants.push(compile(None));
        }
        Some(Self {
            variants: variants.into_iter().collect::<Option<_>>()?,
            default_headers,
            drop_headers,
        })
    }

    /// Each variant, with the slot of its first algorithm in a prepared key.
    pub fn slotted(&self) -> impl Iterator<Item = (usize, &Variant)> {
        self.variants.iter().scan(0, |next, variant| {
            Some((mem::replace(next, *next + variant.algorithms().len()), variant))
        })
    }
}

/// Whether the variant's `only_with` names an option that the route has not set.
fn is_switched_off(variant: &Item<'_>, options: &Options) -> bool {
    let Some(node) = variant.node.get("only_with") else { return false };
    let setting = Item { key: "only_with", node, ..*variant }.parse(|name| options.setting(name));
    setting.is_some_and(|setting| setting.value.is_none())
}
