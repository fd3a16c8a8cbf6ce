//! Requests as people have them: a raw request or a capture, a curl command, a HAR file, or a
//! delivery pasted from GitHub. The content tells which it is.
//!
//! Each format has a reader, which knows nothing of the config. All but [`raw`] give a URL, which
//! [`target`] turns into what the listener would get. No error quotes a header, a query or a body.

mod curl;
mod delivery;
mod entries;
mod har;
mod message;
mod raw;
mod target;

use std::{
    fs::File,
    io::{self, Read},
    path::Path,
};

use bytes::Bytes;
use http::Request;
use jiff::Timestamp;

pub(crate) use self::raw::{parse, write};
pub(super) use self::{
    message::{encode_form, is_form},
    raw::is_framed,
};
use super::{Unusable, output};
use crate::{
    config::{Config, Listener},
    text,
};

/// A curl command spells a byte in up to four. The fifth part is room for the rest of the file.
const SIZE_PER_BODY_BYTE: u64 = 5;
/// What the default `max_body` needs. A HAR file is no smaller for a lower one.
const LEAST_MAX_SIZE: u64 = 160 << 20;
/// An upload to S3 streams through the gateway, and so has no `max_body` by default.
const LEAST_MAX_SIZE_TO_SIGN: u64 = 1 << 30;

/// A request, and what else its file tells.
pub(crate) struct Loaded {
    pub request: Request<Bytes>,
    /// When it was sent, according to a HAR file.
    pub time: Option<Timestamp>,
    /// Whether the body is a payload as GitHub shows it, which is not how GitHub signed it.
    pub is_pasted: bool,
    /// What had to be assumed, in sentences for the reader.
    pub notes: Vec<String>,
}

enum Format {
    Raw,
    Curl,
    Har,
    Delivery,
}

/// The size of the largest file that is verified.
pub(super) fn max_size(config: &Config) -> u64 {
    config.inbound.as_ref().map_or(0, needed_size).max(LEAST_MAX_SIZE)
}

pub(super) fn max_size_to_sign(config: &Config) -> u64 {
    config.outbound.as_ref().map_or(0, needed_size).max(LEAST_MAX_SIZE_TO_SIGN)
}

fn needed_size(listener: &Listener) -> u64 {
    let largest = listener.routes.iter().map(|route| route.max_body() as u64).max();
    largest.unwrap_or(0).saturating_mul(SIZE_PER_BODY_BYTE)
}

/// Gives `consume` the file at `path`, or standard input for `-`. An error names the file.
pub(super) fn read<T>(
    path: &Path,
    max_size: u64,
    consume: impl FnOnce(Bytes) -> Result<T, String>,
) -> Result<T, Unusable> {
    let result = match contents(path, max_size) {
        Ok(Some(file)) => consume(file.into()),
        Ok(None) => Err(format!(
            "larger than {}; to read it, raise a route's `max_body` to a fifth of its size",
            text::show_size(max_size)
        )),
        Err(error) => Err(format!("cannot be read: {error}")),
    };
    result.map_err(|why| Unusable::new(format!("{}: {why}", output::path(path))))
}

/// Only as a raw request, since the other formats cannot say when and from where it came.
pub(super) fn read_capture(path: &Path, config: &Config) -> Result<Request<Bytes>, String> {
    read(path, max_size(config), parse).map_err(|error| error.to_string())
}

/// `None` if there is too much. A pipe has no size, and is read until it passes the limit.
fn contents(path: &Path, max_size: u64) -> io::Result<Option<Vec<u8>>> {
    let (size, source): (_, Box<dyn Read>) = match path.to_str() {
        Some("-") => (0, Box::new(io::stdin())),
        _ => File::open(path).and_then(|file| Ok((file.metadata()?.len(), Box::new(file) as _)))?,
    };
    if size > max_size {
        return Ok(None);
    }
    let mut contents = Vec::new();
    contents.try_reserve_exact(size.try_into().unwrap_or(usize::MAX))?;
    let length = source.take(max_size.saturating_add(1)).read_to_end(&mut contents)?;
    Ok((length as u64 <= max_size).then_some(contents))
}

/// The request in `file`, as `listener` would get it. `entry` chooses one of a HAR file's, from 1.
pub(crate) fn load(
    file: Bytes,
    config: &Config,
    listener: &Listener,
    entry: Option<usize>,
) -> Result<Loaded, String> {
    let text = raw::decode(file.clone())?;
    let mut loaded = match (Format::of(&text), entry) {
        (Format::Har, _) => entries::choose(&har::entries(&text)?, entry, config, listener)?,
        (_, Some(_)) => return Err("only a HAR file has entries to choose from".into()),
        (Format::Curl | Format::Delivery, None) if ends_lines_in_cr(&text) => {
            return Err(raw::LONE_CR.into());
        }
        (Format::Curl, None) => curl::parse(&text)?,
        (Format::Delivery, None) => delivery::parse(&text)?,
        (Format::Raw, None) => {
            drop(text);
            return parse(file).map(Loaded::from);
        }
    };
    target::resolve(&mut loaded, config, listener)?;
    Ok(loaded)
}

fn ends_lines_in_cr(text: &[u8]) -> bool {
    !text.contains(&b'\n') && text.trim_ascii_end().contains(&b'\r')
}

impl Format {
    /// What is in no format counts as a raw request, whose reader names the first faulty line.
    fn of(file: &[u8]) -> Self {
        let mut rest = file;
        let mut lines = (0..raw::MAX_HEAD_LINES).map_while(|_| Some((rest, raw::line(&mut rest)?)));
        match lines.find(|(_, line)| !matches!(line, [] | [b'#', ..])) {
            Some((text, _)) if har::is_archive(text) => Self::Har,
            Some((_, line)) if raw::is_request_line(line) => Self::Raw,
            Some((text, _)) if curl::is_command(text) => Self::Curl,
            _ if delivery::is_paste(file) => Self::Delivery,
            _ => Self::Raw,
        }
    }
}

impl From<Request<Bytes>> for Loaded {
    fn from(request: Request<Bytes>) -> Self {
        Self { request, time: None, is_pasted: false, notes: Vec::new() }
    }
}
