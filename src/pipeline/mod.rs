//! One request, from its head to its answer.
//!
//! [`handler`] takes it from a connection, [`admit`] finds its route, and then it goes one of three
//! ways: [`inbound`] has [`decide`] judge it and delivers or stores it, [`outbound`] signs and forwards it, and
//! an [`open`] route forwards it as it is. [`offline`] runs the same steps on a request in a file,
//! and [`recover`](mod@recover) makes a capture ready to be delivered.

mod access_log;
mod admit;
mod caller;
mod capture;
mod decide;
mod delivery;
mod enqueue;
mod exchange;
mod failure;
mod forward;
mod handler;
mod head;
mod headers;
mod inbound;
mod live;
mod misleading;
pub(crate) mod offline;
mod open;
mod outbound;
mod recover;
mod searched;
mod shared;
mod sign;
mod streamed;

pub(crate) use self::{
    admit::Admitted,
    caller::Caller,
    capture::{Attempt, AttemptState, Circumstances, Journal, MARK, Masked, mask_credentials},
    live::Live,
    recover::{Obstacle, Recovered, recover},
    shared::{Shared, Worker},
};
