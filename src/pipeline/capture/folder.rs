//! A folder of captures, kept within its bounds. Files that are not captures are left alone.

use std::{
    collections::VecDeque,
    fs::{self, DirBuilder, DirEntry, File},
    io::{self, Read, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use super::file::FIRST_LINE;
use crate::config::Capture;

/// How long a listing is believed. An operator or a replica may change the folder meanwhile.
const LISTING_LIFE: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(super) struct Folder {
    listed: Option<(PathBuf, Instant)>,
    /// With their sizes, oldest first.
    files: VecDeque<(PathBuf, u64)>,
    bytes: u64,
}

impl Folder {
    /// Makes room first, so that the bounds hold at every moment.
    pub fn keep(
        &mut self,
        folder: &Path,
        settings: &Capture,
        id: &str,
        contents: &[u8],
    ) -> io::Result<()> {
        let size = contents.len() as u64;
        let room = (settings.max_bytes as u64).checked_sub(size);
        let room = room.ok_or_else(|| io::Error::other("its headers alone exceed `max_bytes`"))?;
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let is_fresh =
            |(path, at): &(PathBuf, Instant)| path == folder && at.elapsed() < LISTING_LIFE;
        if !self.listed.as_ref().is_some_and(is_fresh) {
            self.list(folder)?;
        }
        while (self.files.len() >= settings.max_files || self.bytes > room)
            && let Some((oldest, size)) = self.files.front()
        {
            match fs::remove_file(oldest) {
                Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error),
                _ => self.bytes -= size,
            }
            self.files.pop_front();
        }

        // A reader never sees half a file.
        let path = folder.join(format!("{id}.http"));
        let draft = path.with_extension("part");
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(&draft)?;
        let written = file.write_all(contents).and_then(|()| fs::rename(&draft, &path));
        written.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        self.files.push_back((path, size));
        self.bytes += size;
        Ok(())
    }

    fn list(&mut self, folder: &Path) -> io::Result<()> {
        let mut found: Vec<_> = fs::read_dir(folder)?.flatten().filter_map(capture).collect();
        found.sort();
        self.files = found.into_iter().map(|(_, path, size)| (path, size)).collect();
        self.bytes = self.files.iter().map(|(_, size)| size).sum();
        self.listed = Some((folder.to_owned(), Instant::now()));
        Ok(())
    }
}

/// A file is ours only if both its name and its first line say so. Renaming one keeps it.
fn capture(entry: DirEntry) -> Option<(SystemTime, PathBuf, u64)> {
    let name = entry.file_name();
    let (id, "http" | "part") = name.to_str()?.split_once('.')? else { return None };
    let is_id = id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let metadata = entry.metadata().ok().filter(|metadata| is_id && metadata.is_file())?;
    let mut start = [0; FIRST_LINE.len()];
    File::open(entry.path()).ok()?.read_exact(&mut start).ok()?;
    (start == FIRST_LINE.as_bytes()).then_some((
        metadata.modified().ok()?,
        entry.path(),
        metadata.len(),
    ))
}
