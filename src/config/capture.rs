//! `[capture]`: where requests are kept, and how many.

use std::path::PathBuf;

use super::sources::Sources;
use crate::document::{Item, Table};

/// Room for an ordinary head and a small body.
const LEAST_BYTES: usize = 4 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Capture {
    pub folder: PathBuf,
    pub max_files: usize,
    pub max_bytes: usize,
}

impl Capture {
    pub const KEYS: &[&str] = &["folder", "max_files", "max_bytes"];

    /// For the requests that were not refused. It has bounds of its own, so that they cannot crowd out
    /// a refusal that is yet to be recovered.
    pub fn accepted_folder(&self) -> PathBuf {
        self.folder.join("accepted")
    }

    /// A bare string is the folder.
    pub(super) fn read(item: Item<'_>, sources: &Sources) -> Option<Self> {
        let (table, folder) = if item.is_table() {
            let table = item.table(Self::KEYS)?;
            (table, table.require("folder"))
        } else {
            (Table::unchecked(item, Self::KEYS), Some(item))
        };
        let max_files = table.read("max_files", |item| item.count(1..=100_000));
        let max_bytes = table.read("max_bytes", |item| match item.size()? {
            ..LEAST_BYTES => item.fail("must be at least 4KiB"),
            size => Some(size),
        });
        let folder = folder?.parse(|name| match sources.path(name) {
            _ if name.trim().is_empty() => Err("cannot be empty"),
            path if path.exists() && !path.is_dir() => Err("must name a folder, and is a file"),
            path => Ok(path),
        })?;
        Some(Self {
            folder,
            max_files: max_files.unwrap_or(100),
            max_bytes: max_bytes.unwrap_or(64 << 20),
        })
    }
}
