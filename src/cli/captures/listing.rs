//! The captures in a config's folder, known by their first lines.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, BufRead, BufReader, Read},
    path::{Path, PathBuf},
    sync::Arc,
    time::SystemTime,
};

use http::Uri;
use serde_json::{Value, json};

use crate::{
    cli::output,
    config::{Config, Secrets},
    pipeline::{Circumstances, MARK},
    text,
};

/// A capture's own lines, and the longest request line that a listener takes.
const MAX_START: u64 = 128 << 10;
const MAX_PATH: usize = 200;

pub(in crate::cli) struct Entry {
    pub file: PathBuf,
    pub about: Circumstances,
    method: String,
    /// Without its query, and cut short.
    path: Vec<u8>,
}

/// Reads a file again only when it has changed. One that is no capture is remembered as `None`.
#[derive(Default)]
pub(in crate::cli) struct Listing(HashMap<(PathBuf, u64, SystemTime), Option<Arc<Entry>>>);

impl Listing {
    /// Newest first, and each request once, however many copies of its file there are.
    pub fn read(&mut self, config: &Config) -> Result<Vec<Arc<Entry>>, String> {
        let mut known = std::mem::take(&mut self.0);
        for folder in config.capture.iter().flat_map(|c| [c.folder.clone(), c.accepted_folder()]) {
            let files = match fs::read_dir(&folder) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                files => {
                    files.map_err(|e| format!("cannot read {}: {e}", output::path(&folder)))?
                }
            };
            for key in files.flatten().filter_map(|file| candidate(file.path())) {
                let entry = known.remove(&key).unwrap_or_else(|| Entry::read(&key.0).map(Arc::new));
                self.0.insert(key, entry);
            }
        }
        let mut entries = Vec::from_iter(self.0.values().flatten().cloned());
        entries.sort_by(|a, b| b.order().cmp(&a.order()));
        entries.dedup_by(|a, b| a.about.id == b.about.id);
        Ok(entries)
    }
}

/// The folder may hold other files, such as the queue's, which must not even be opened.
fn candidate(path: PathBuf) -> Option<(PathBuf, u64, SystemTime)> {
    path.extension().filter(|extension| *extension == "http")?;
    let metadata = path.metadata().ok().filter(fs::Metadata::is_file)?;
    Some((path, metadata.len(), metadata.modified().ok()?))
}

impl Entry {
    /// `None` if the file is no capture, or has gone.
    pub fn read(file: &Path) -> Option<Self> {
        let start = BufReader::new(File::open(file).ok()?.take(MAX_START));
        let (mut lines, mut comments) = (start.split(b'\n').map_while(Result::ok), Vec::new());
        let request_line = loop {
            let line = String::from_utf8_lossy(&lines.next()?).into_owned();
            match line.trim_start_matches('\u{feff}').trim_end() {
                comment if comment.starts_with('#') => comments.push(comment.to_owned()),
                line => break line.to_owned(),
            }
        };
        let about = Circumstances::read(&Vec::from_iter(comments.iter().map(String::as_str)));
        let (method, target) = request_line.split_once(' ')?;
        // Over HTTP/2 the target is a whole URL.
        let target = target.split(' ').next()?.parse::<Uri>().unwrap_or_default();
        let path = target.path().as_bytes();
        Some(Self {
            file: file.to_owned(),
            about: about.ok()??,
            method: text::visible(&method.as_bytes()[..method.len().min(MAX_PATH)]),
            path: path[..path.len().min(4 * MAX_PATH)].to_vec(),
        })
    }

    /// The method and the path. The config may have secrets now that it lacked at the time.
    pub fn request(&self, secrets: &Secrets) -> String {
        let path = text::visible(&secrets.replace(&self.path, MARK));
        match path.char_indices().nth(MAX_PATH) {
            Some((end, _)) => format!("{} {}…", self.method, &path[..end]),
            None => format!("{} {path}", self.method),
        }
    }

    /// `delivery` is how the last attempt to deliver it has ended.
    pub fn json(&self, secrets: &Secrets, delivery: Option<&str>) -> Value {
        let about = &self.about;
        json!({
            "id": about.id,
            "file": output::path(&self.file),
            "received_at": format!("{:.3}", about.time),
            "route": about.route,
            "request": self.request(secrets),
            "outcome": about.outcome(),
            "status": about.status(),
            "reason": about.reason(),
            "delivery": delivery,
        })
    }

    fn order(&self) -> impl Ord + '_ {
        (self.about.time, &self.about.id, &self.file)
    }
}
