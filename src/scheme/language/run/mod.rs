//! Verifies and signs requests by a compiled scheme.

mod engine;
mod entry;
mod eval;
mod extras;
mod functions;
mod header_list;
mod identity;
mod jws;
mod key;
mod list;
mod notes;
mod pattern;
mod reading;
mod registered;
mod sign;
mod sign_token;
mod signer;
mod token;
mod verify;
mod view;

pub(super) use self::{eval::Scope, view::View};
