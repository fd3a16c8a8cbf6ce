//! Stores verified events, and delivers them until the application takes them.
//!
//! A worker hands an event to the [`Queue`] and waits. All else happens on the queue's own thread:
//! the [`intake`] commits events to the [`store`] in groups, a [`lane`] for each route claims those
//! that are due and makes an [`attempt`] at each, and the [`upkeep`] reports and tidies.

mod attempt;
mod context;
mod handle;
mod intake;
mod lane;
mod probing;
mod request;
mod retry;
mod store;
#[cfg(test)]
mod tests;
mod upkeep;

pub(crate) use self::{
    attempt::{RECEIVED_AT, received_at},
    handle::Queue,
    request::StoredRequest,
    store::{Admission, Arrival, Error, Event, Intent, Store, Tally},
};
