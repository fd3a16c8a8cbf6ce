//! What is fetched, kept and renewed: providers' public [`keys`], and credentials for [`signing`].
//!
//! Each source has one cache, which all its routes share and which outlives a reload. One task on the
//! control thread does all of a cache's fetching. Workers read its snapshot, and ask it for what they
//! lack.

mod call;
mod keys;
mod signing;

use std::{cell::OnceCell, rc::Rc};

pub(crate) use self::{
    keys::{Downloader, RouteKeys, visit},
    signing::{Fetcher, RouteCredentials},
};
use crate::net::{WriteBatch, upstream::Client};

/// The caches of all sources.
#[derive(Default)]
pub(crate) struct Registry {
    pub keys: keys::Caches,
    pub signing: signing::Caches,
}

/// The client of the thread that fetches, made when the first source needs it.
pub(crate) type FetchClient = OnceCell<Rc<Client>>;

impl Registry {
    /// Starts, on this thread, the task of each cache that has none yet.
    pub fn start(&self, client: &FetchClient) {
        let client = || client.get_or_init(|| Rc::new(Client::new(WriteBatch::start()))).clone();
        self.keys.start(client);
        self.signing.start(client);
    }
}
