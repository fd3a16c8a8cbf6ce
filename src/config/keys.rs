//! A route's keys: the short form, or the `keys` list.

use super::{pitfalls, refuse_keys, sources::Sources};
use crate::{
    document::{Item, Table},
    scheme::{Direction, Key, Material, MaterialKind, Scheme, Validity},
};

pub(super) const KEYS: &[&str] =
    &["id", "secret", "public_key", "private_key", "active", "not_before", "not_after"];

const KINDS: [(&str, MaterialKind); 3] = [
    ("secret", MaterialKind::Secret),
    ("public_key", MaterialKind::Public),
    ("private_key", MaterialKind::Private),
];

/// The route's key that gives key material, if it has one.
pub(super) fn given<'a>(route: &Table<'a>) -> Option<Item<'a>> {
    KINDS.iter().map(|(key, _)| *key).chain(["keys"]).find_map(|key| route.get(key))
}

/// Without a `scheme`, which has its own faults, this only checks what can be checked.
pub(super) fn read(
    route: &Table<'_>,
    scheme: Option<&Scheme>,
    direction: Direction,
    sources: &Sources,
) -> Vec<Key> {
    let key = |table: &Table<'_>, id_key, validity| {
        let id = table
            .read(id_key, |item| sources.parse(item, id).inspect(|id| pitfalls::key_id(item, id)));
        let (item, material) = match scheme.and_then(Scheme::login) {
            Some(login) if login.needs_certificate() => no_material(table),
            _ => material(table, sources)?,
        };
        let key = item.check(Key::new(scheme?, id, validity, material))?;
        if direction == Direction::Outbound && !key.can_sign() {
            return item.fail("cannot sign; an outbound route needs `private_key`");
        }
        // A scheme that asks the provider signs its question, on an inbound route too.
        let signs = direction == Direction::Outbound || scheme?.verifier().is_some();
        if signs && scheme?.names_key() && table.get(id_key).is_none() {
            return table
                .item
                .fail(format!("`{id_key}` is missing; this scheme sends the key's id"));
        }
        Some(key)
    };
    let Some(list) = route.get("keys") else {
        return key(route, "key_id", Validity::ALWAYS).into_iter().collect();
    };
    refuse_keys(
        route,
        &["secret", "public_key", "private_key", "key_id"],
        "cannot stand beside `keys`; move it into the list",
    );
    if list.list().next().is_none() {
        list.error("cannot be empty");
    }
    let tables = list.list().filter_map(|item| item.table(KEYS));
    tables.filter_map(|table| key(&table, "id", validity(&table))).collect()
}

fn id(text: &str) -> Result<String, &'static str> {
    let fits = |byte: u8| byte == b' ' || byte.is_ascii_graphic() && !b"\"\\".contains(&byte);
    if text.is_empty() || text.trim() != text || !text.bytes().all(fits) {
        return Err("must be printable ASCII without quotes, backslashes or outer spaces");
    }
    Ok(text.to_owned())
}

fn material<'a>(table: &Table<'a>, sources: &Sources) -> Option<(Item<'a>, Material)> {
    let mut given = KINDS.iter().filter_map(|(key, kind)| Some((table.get(key)?, *kind)));
    let Some((item, kind)) = given.next() else {
        return table.item.fail("a key is missing: give `secret`, `public_key` or `private_key`");
    };
    if let Some((other, _)) = given.next() {
        return other
            .fail(format!("cannot stand beside `{}`; several keys go in `keys`", item.key));
    }
    let bytes = if kind == MaterialKind::Secret { sources.key(item) } else { sources.bytes(item) };
    Some((item, Material { kind, bytes: bytes? }))
}

/// For a client that its certificate proves.
fn no_material<'a>(table: &Table<'a>) -> (Item<'a>, Material) {
    refuse_keys(
        table,
        &KINDS.map(|(key, _)| key),
        "is not sent, since `client_cert` proves the client",
    );
    (table.item, Material { kind: MaterialKind::Secret, bytes: Vec::new().into() })
}

fn validity(table: &Table<'_>) -> Validity {
    let (not_before, not_after) =
        (table.read("not_before", Item::time), table.read("not_after", Item::time));
    if not_before.zip(not_after).is_some_and(|(start, end)| start >= end) {
        refuse_keys(table, &["not_after"], "must be later than `not_before`");
    }
    Validity { active: table.read("active", Item::bool).unwrap_or(true), not_before, not_after }
}
