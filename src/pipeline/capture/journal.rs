//! The record of the captures that were delivered: one file of JSON lines in the capture folder.
//! `docs/inspect.md` has the format, which users' journals are in.
//!
//! An attempt is written, and synced, before it begins and when it has ended. Whoever makes one holds
//! the file's lock, so two processes cannot both find a capture undelivered.

use std::{
    collections::HashMap,
    fs::{DirBuilder, File, TryLockError},
    io::{self, BufRead, BufReader, Read, Seek, SeekFrom, Write},
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, fchown},
    path::PathBuf,
};

use jiff::Timestamp;
use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use crate::{config::Capture, replay::Fingerprint, text};

/// Far longer than any line of ours.
const MAX_LINE: u64 = 64 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Attempt {
    pub time: String,
    /// The capture's.
    pub id: String,
    pub route: String,
    pub state: AttemptState,
    /// The application's status, or why there was none.
    pub result: Option<String>,
    /// The fingerprint that copies of the request share, where the route drops copies.
    pub event: Option<Fingerprint>,
    /// Those of a signed message that would fit any body, and of the body that it came with.
    pub binding: Option<(Fingerprint, Fingerprint)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum AttemptState {
    Delivered,
    /// The application did not take it.
    Failed,
    /// The attempt is under way, or has ended without an answer.
    #[serde(other)]
    Unknown,
}

pub(crate) struct Journal {
    path: PathBuf,
    /// How much of the file the maps know.
    read: u64,
    /// The last attempt of each capture.
    captures: HashMap<String, Attempt>,
    /// The last attempt of each event.
    events: HashMap<Fingerprint, Attempt>,
    /// The first body of each message.
    bodies: HashMap<Fingerprint, Fingerprint>,
}

/// The right to make an attempt.
pub(crate) struct Lock(File);

impl Journal {
    pub fn path(capture: &Capture) -> PathBuf {
        capture.folder.join("deliveries.jsonl")
    }

    pub fn open(capture: &Capture) -> Result<Self, String> {
        let mut journal = Self {
            path: Self::path(capture),
            read: 0,
            captures: HashMap::new(),
            events: HashMap::new(),
            bodies: HashMap::new(),
        };
        match File::open(&journal.path).and_then(|file| journal.catch_up(&file)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(journal.failed(error)),
            _ => Ok(journal),
        }
    }

    pub fn of_capture(&self, id: &str) -> Option<&Attempt> {
        self.captures.get(id)
    }

    pub fn of_event(&self, event: Fingerprint) -> Option<&Attempt> {
        self.events.get(&event)
    }

    pub fn body_of(&self, message: Fingerprint) -> Option<Fingerprint> {
        self.bodies.get(&message).copied()
    }

    /// Each with the time of its delivery.
    pub fn delivered_events(&self) -> impl Iterator<Item = (Fingerprint, Timestamp)> {
        let delivered =
            self.events.iter().filter(|(_, last)| last.state == AttemptState::Delivered);
        delivered.filter_map(|(event, last)| Some((*event, last.time.parse().ok()?)))
    }

    /// Also reads what others have written meanwhile.
    pub fn lock(&mut self) -> Result<Lock, String> {
        let mut lock = || {
            let folder = self.path.parent().unwrap_or(".".as_ref());
            DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
            // Root may be delivering, in a folder that the gateway's user can write to and must read.
            let flags =
                OFlags::RDWR | OFlags::APPEND | OFlags::CREATE | OFlags::NOFOLLOW | OFlags::CLOEXEC;
            let mut file =
                File::from(rustix::fs::open(&self.path, flags, Mode::RUSR | Mode::WUSR)?);
            file.try_lock().map_err(|error| match error {
                TryLockError::WouldBlock => io::Error::other("another delivery is under way"),
                TryLockError::Error(error) => error,
            })?;
            if file.metadata()?.len() == 0 {
                let _ = fchown(&file, Some(folder.metadata()?.uid()), None);
                File::open(folder)?.sync_all()?;
            }
            self.catch_up(&file)?;
            // A crash has cut the last line short, so its attempt never began or is still unknown.
            file.set_len(self.read)?;
            // An editor has left the last line without its ending.
            let mut last = *b"\n";
            file.read_at(&mut last, self.read.saturating_sub(1))?;
            file.write_all(if last == *b"\n" { b"" } else { b"\n" })?;
            Ok(Lock(file))
        };
        lock().map_err(|error| self.failed(error))
    }

    pub fn write(&mut self, Lock(file): &mut Lock, attempt: &Attempt) -> Result<(), String> {
        let mut write = || {
            file.write_all(&[serde_json::to_vec(attempt)?, b"\n".into()].concat())?;
            file.sync_data()?;
            self.catch_up(file)
        };
        write().map_err(|error| self.failed(error))
    }

    /// Stops before a last line that is not whole.
    fn catch_up(&mut self, mut file: &File) -> io::Result<()> {
        let damaged =
            |at| io::Error::other(format!("it is damaged after byte {at}; mend that line"));
        if file.metadata()?.len() < self.read {
            return Err(io::Error::other("it has been cut short meanwhile"));
        }
        file.seek(SeekFrom::Start(self.read))?;
        let (mut lines, mut line) = (BufReader::new(file), Vec::new());
        loop {
            line.clear();
            let length = lines.by_ref().take(MAX_LINE).read_until(b'\n', &mut line)? as u64;
            match serde_json::from_slice(&line) {
                Ok(attempt) => self.note(attempt),
                Err(_) if !line.ends_with(b"\n") && length < MAX_LINE => return Ok(()),
                Err(_) if line.trim_ascii().is_empty() => {}
                Err(_) => return Err(damaged(self.read)),
            }
            self.read += length;
        }
    }

    fn note(&mut self, attempt: Attempt) {
        if let Some((message, body)) = attempt.binding {
            self.bodies.entry(message).or_insert(body);
        }
        self.events.extend(attempt.event.map(|event| (event, attempt.clone())));
        self.captures.insert(attempt.id.clone(), attempt);
    }

    fn failed(&self, error: io::Error) -> String {
        format!("cannot use {}: {error}", text::visible(self.path.as_os_str().as_encoded_bytes()))
    }
}

impl AttemptState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Failed => "failed",
            Self::Unknown => "unknown",
        }
    }
}
