//! The process: its ports, its threads, reloads and shutdown.
//!
//! The [control] thread serves the [admin] listener, [reloads](reload) the config and waits for
//! signals. Each [worker] thread [accepts](accept) connections and serves them on its own runtime.

mod accept;
mod admin;
mod control;
mod recovered;
mod reload;
mod state;
mod stop;
mod worker;

pub(crate) use self::{control::Server, reload::Watch, stop::Stop};
