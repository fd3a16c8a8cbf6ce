//! Reads the files behind a config, within bounds of size and time, and notices when they change.

use std::{
    collections::BTreeMap,
    fs::File,
    io::{self, Read, Write},
    path::{Path, PathBuf},
    sync::{Mutex, PoisonError},
    time::{Duration, Instant},
};

use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    fs::{Mode, OFlags},
};
use zeroize::Zeroizing;

use crate::{crypto::Hash, text};

const MAX_FILE: u64 = 32 << 20;

/// How long a pipe may be without a writer.
const WRITER_TIMEOUT: Duration = Duration::from_secs(5);
/// How long its writer may then take. A password manager may be asking someone for a fingerprint.
const WRITING_TIMEOUT: Duration = Duration::from_secs(60);
const QUIET_WAIT: Duration = Duration::from_secs(1);
const POLL_STEP: Timespec = Timespec { tv_sec: 0, tv_nsec: 100_000_000 };

/// What each pipe held last. Most are written once, and a reload needs their contents again.
static PIPES: Mutex<BTreeMap<PathBuf, Secret>> = Mutex::new(BTreeMap::new());

pub(super) type Secret = Zeroizing<Vec<u8>>;

/// The files behind a config, each with a digest of what it held, if it could be read.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Inputs(BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Inputs {
    pub(super) fn of(files: BTreeMap<PathBuf, io::Result<Secret>>) -> Self {
        Self(files.into_iter().map(|(path, contents)| (path, digest(&contents))).collect())
    }

    /// The same files as they are now. Contents are compared, so swapped symlinks count.
    pub fn reread(&self) -> Self {
        let reread = |(path, before): (&PathBuf, &Option<Vec<u8>>)| match is_pipe(path) {
            true => (path.clone(), before.clone()),
            false => (path.clone(), digest(&read(path))),
        };
        Self(self.0.iter().map(reread).collect())
    }

    /// Whether the files that both know held the same.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.0.iter().all(|(path, ours)| other.0.get(path).is_none_or(|theirs| ours == theirs))
    }
}

/// Whether reading `path` uses up what it holds. That goes for a terminal too.
pub(crate) fn is_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

pub(super) fn read(path: &Path) -> io::Result<Secret> {
    if !is_pipe(path) {
        let mut contents = Secret::default();
        return read_rest(&File::open(path)?, &mut contents).map(|()| contents);
    }
    let mut pipes = PIPES.lock().unwrap_or_else(PoisonError::into_inner);
    let earlier = pipes.get(path);
    let patience = if earlier.is_some() { Duration::ZERO } else { WRITER_TIMEOUT };
    let offered = drain(path, patience)?.filter(|new| !new.is_empty() || earlier.is_none());
    let contents = offered.or(earlier.cloned()).ok_or_else(|| {
        let waited = text::show_duration(WRITER_TIMEOUT);
        io::Error::other(format!("it is a pipe (FIFO), and nothing wrote to it within {waited}"))
    })?;
    pipes.insert(path.to_owned(), contents.clone());
    Ok(contents)
}

/// `None` if no writer has come within `patience`.
fn drain(path: &Path, patience: Duration) -> io::Result<Option<Secret>> {
    let flags = OFlags::RDONLY | OFlags::NONBLOCK | OFlags::CLOEXEC | OFlags::NOCTTY;
    let pipe = File::from(rustix::fs::open(path, flags, Mode::empty())?);
    let (started, mut contents, mut is_told) = (Instant::now(), Secret::default(), false);
    loop {
        let polled = poll(&mut [PollFd::new(&pipe, PollFlags::IN)], Some(&POLL_STEP));
        let (was_written, waited) = (polled.is_ok_and(|ready| ready > 0), started.elapsed());
        // A pipe that has had no writer yet reads as if it had ended.
        match read_rest(&pipe, &mut contents) {
            Ok(()) if was_written || !contents.is_empty() => return Ok(Some(contents)),
            Ok(()) if waited >= patience => return Ok(None),
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
            _ if waited >= WRITING_TIMEOUT => {
                let waited = text::show_duration(WRITING_TIMEOUT);
                let why = format!("it is a pipe, and its writer did not close it within {waited}");
                return Err(io::Error::other(why));
            }
            _ if waited >= QUIET_WAIT && !is_told => {
                // The log has not started yet, since the config says what it is to be like.
                let shown = text::visible(path.as_os_str().as_encoded_bytes());
                let _ = writeln!(io::stderr(), "waiting for {shown}, a pipe, to be written");
                is_told = true;
            }
            _ => {}
        }
    }
}

fn read_rest(file: &File, contents: &mut Vec<u8>) -> io::Result<()> {
    file.take(MAX_FILE + 1 - contents.len() as u64).read_to_end(contents)?;
    if contents.len() as u64 > MAX_FILE {
        return Err(io::Error::other(format!("it is larger than {}", text::show_size(MAX_FILE))));
    }
    Ok(())
}

fn digest(contents: &io::Result<Secret>) -> Option<Vec<u8>> {
    contents.as_ref().ok().map(|bytes| Hash::Sha256.digest(&[bytes]).as_ref().to_vec())
}
