//! What the requests of one connection share.

use std::{cell::Cell, rc::Rc};

use super::shared::Worker;
use crate::{
    config::Callers,
    net::{Share, downstream::Peer},
    refusal::{Reason, Refusal},
    scheme::Direction,
};

/// The connection counts as open for as long as this lives, and a shutdown waits for that. So work
/// that goes on after the socket has closed holds it.
pub(crate) struct Caller {
    pub worker: Rc<Worker>,
    pub direction: Direction,
    pub peer: Peer,
    /// Whether it came beyond `limits.connections`, and is served only to be told so.
    pub over_limit: bool,
    /// Its place among the listener's connections, and among the worker's.
    pub _places: [Share; 2],
    /// The id of the [`Callers`] that have last accepted its certificate.
    pub accepted_by: Cell<Option<u64>>,
}

impl Caller {
    /// Judges once for each config, since a reload may ask for more than the handshake did.
    pub(super) fn check_certificate(&self, callers: &Callers) -> Result<(), Refusal> {
        if self.accepted_by.get() != Some(callers.id) {
            let checked = callers.check(&self.peer.certificates);
            checked.map_err(|why| Reason::CertificateRefused.because(why))?;
            self.accepted_by.set(Some(callers.id));
        }
        Ok(())
    }
}
