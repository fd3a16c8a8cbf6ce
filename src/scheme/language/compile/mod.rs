//! From a scheme's TOML to checked values. Nothing here sees a request.
//!
//! A scheme compiles to one or more [`Variant`]s. A variant has [entries](Entry), which tie fields
//! to places in a request, and a message, which is an [expression](Expr) over those fields and the
//! request.

mod carriers;
mod definitions;
mod entry;
mod expr;
mod field;
mod framing;
mod jws;
mod language;
mod list;
mod list_table;
mod location;
mod nonce;
mod pattern;
mod recipe;
mod syntax;
mod uses;
mod variant;

pub(crate) use self::{
    entry::{Entry, Slot, Write},
    expr::{Expr, Function, Part},
    field::Field,
    framing::Prefix,
    jws::Jws,
    language::Language,
    list::{List, Place, Repeats, Sort},
    location::{Bodies, Holder, Location},
    nonce::Nonce,
    pattern::{Escaped, Pattern, Token},
    recipe::Recipe,
    syntax::Names,
    uses::Uses,
    variant::{VARIANT_KEYS, Variant},
};
