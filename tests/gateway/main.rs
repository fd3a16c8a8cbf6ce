//! Black-box tests: the real binary, real sockets, and a recording upstream behind it.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic, reason = "a test may panic")]

mod support;

mod balancer;
mod coded;
mod commands;
mod config_errors;
mod config_warnings;
mod core_schemes;
mod credentials;
mod destinations;
mod faults;
mod fetched_keys;
mod flood;
mod handshakes;
mod inflation;
mod interruptions;
mod layout;
mod limits;
mod mutual_tls;
mod no_way_round;
mod outbound;
mod outside_values;
mod queue;
mod recovery;
mod redis;
mod released;
mod reload;
mod replay;
mod replicas;
mod schemes;
mod secrecy;
mod senders;
mod shutdown;
mod smoke;
mod telemetry;
mod tokens;
mod transparency;
mod verify;
