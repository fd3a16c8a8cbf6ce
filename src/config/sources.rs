//! Values that come from files and the environment, and the record of which files those were.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    env,
    fmt::Display,
    fs::File,
    io::{self, Read},
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::{pitfalls, reference::Reference};
use crate::{
    crypto::Hash,
    document::{Item, Value},
    text,
};

const MAX_FILE: u64 = 32 << 20;

pub(super) type Secret = Zeroizing<Vec<u8>>;

#[derive(Default)]
pub(super) struct Sources {
    folder: PathBuf,
    inputs: RefCell<Inputs>,
}

/// The files behind a config, each with a digest of what it held, if it could be read.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Inputs(BTreeMap<PathBuf, Option<Vec<u8>>>);

impl Inputs {
    /// The same files as they are now. Contents are compared, so swapped symlinks count.
    pub fn reread(&self) -> Self {
        let reread = |(path, before): (&PathBuf, &Option<Vec<u8>>)| match path.metadata() {
            // A pipe can be read only once.
            Ok(metadata) if !metadata.is_file() => (path.clone(), before.clone()),
            _ => (path.clone(), digest(&read(path))),
        };
        Self(self.0.iter().map(reread).collect())
    }

    /// Whether the files that both know held the same.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.0.iter().all(|(path, ours)| other.0.get(path).is_none_or(|theirs| ours == theirs))
    }
}

impl Sources {
    pub fn beside(config: &Path) -> Self {
        Self { folder: config.parent().map(Into::into).unwrap_or_default(), ..Self::default() }
    }

    pub fn into_inputs(self) -> Inputs {
        self.inputs.into_inner()
    }

    /// The error has a line number, which is 0 for the file as a whole.
    pub fn config_text(&self, path: &Path) -> Result<Zeroizing<String>, (usize, String)> {
        let bytes = self.record(path).map_err(|error| (0, format!("cannot be read: {error}")))?;
        match text::decode(&bytes) {
            Ok(text) => Ok(Zeroizing::new(text.into_owned())),
            Err(error) => Err((error.line, error.to_string())),
        }
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn path(&self, relative: &str) -> PathBuf {
        self.folder.join(relative)
    }

    /// The contents of the file that `item` names.
    pub fn file(&self, item: Item<'_>) -> Option<Secret> {
        let name = item.str()?;
        if name.contains('\n') || name.contains("-----") || name.len() > 1024 {
            return item.fail("must be the path of a file, not its contents");
        }
        let path = self.path(name);
        let shown = text::visible(path.as_os_str().as_encoded_bytes());
        item.check(self.record(&path).map_err(|error| format!("cannot read {shown}: {error}")))
    }

    /// A string, `{ env = "…" }` or `{ file = "…" }`, byte for byte.
    pub fn bytes(&self, item: Item<'_>) -> Option<Secret> {
        let forms = r#"must be a string, { env = "NAME" } or { file = "path" }"#;
        match &item.node.value {
            Value::String(text) if text.starts_with("${") && text.ends_with('}') => {
                let spelling = Reference::variable(text).map(|found| found.spelling);
                let spelling = spelling.as_deref().unwrap_or(r#"{ env = "NAME" }"#);
                item.fail(format!("variables are not expanded in strings; write {spelling}"))
            }
            Value::String(text) => Some(Zeroizing::new(text.clone().into_bytes())),
            Value::Table(_) => {
                let table = item.table(&["env", "file"])?;
                let named = |source| Item { key: item.key, ..source };
                match (table.get("env").map(named), table.get("file").map(named)) {
                    (Some(name), None) => variable(name),
                    (None, Some(path)) => self.file(path),
                    _ => item.fail(forms),
                }
            }
            _ => item.fail(forms),
        }
    }

    /// As [`Self::bytes`], less what an editor adds: a byte order mark, UTF-16, a final line ending.
    pub fn secret(&self, item: Item<'_>) -> Option<Secret> {
        let bytes = self.bytes(item)?;
        let text = match text::decode(&bytes) {
            Ok(text) => Zeroizing::new(text.into_owned()),
            Err(error) if is_mostly_text(&bytes) => return item.fail(error),
            Err(_) => {
                item.warn("is not UTF-8 or UTF-16 text, so its bytes are used as they are");
                return Some(bytes);
            }
        };
        let line = text.strip_suffix("\r\n").or_else(|| text.strip_suffix(['\n', '\r']));
        let secret = line.filter(|_| item.is_table()).unwrap_or(&text);
        if secret.trim().is_empty() {
            return item.fail("is empty");
        }
        if let Some(oddity) = pitfalls::settings_file(secret).or(oddity(secret)) {
            item.warn(oddity);
        }
        Some(Zeroizing::new(secret.into()))
    }

    /// As [`Self::secret`], for one that must be hard to guess.
    pub fn key(&self, item: Item<'_>) -> Option<Secret> {
        self.secret(item).inspect(|secret| pitfalls::secret(item, secret, &self.folder))
    }

    pub fn secret_text(&self, item: Item<'_>) -> Option<Zeroizing<String>> {
        let secret = self.secret(item)?;
        let text = str::from_utf8(&secret).ok().or_else(|| item.fail("must be text"))?;
        Some(Zeroizing::new(text.to_owned()))
    }

    /// A value that is no secret. One from a file or a variable loses its outer whitespace.
    pub fn text(&self, item: Item<'_>) -> Option<String> {
        if !item.is_table() {
            return item.string();
        }
        let bytes = self.bytes(item)?;
        match item.check(text::decode(&bytes))?.trim() {
            "" => item.fail("is empty"),
            text => Some(text.to_owned()),
        }
    }

    /// [`Self::text`], passed through `parse`.
    pub fn parse<T, E: Display>(
        &self,
        item: Item<'_>,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Option<T> {
        item.check(parse(&self.text(item)?))
    }

    fn record(&self, path: &Path) -> io::Result<Secret> {
        let contents = read(path);
        // The first reading counts, so that a change in the middle of a load is noticed.
        self.inputs.borrow_mut().0.entry(path.to_owned()).or_insert_with(|| digest(&contents));
        contents
    }
}

/// What is seldom meant to be in a secret. It stays in, since the sender's may have it too.
fn oddity(secret: &str) -> Option<&'static str> {
    let is_quoted = [['"', '"'], ['\'', '\''], ['\u{201c}', '\u{201d}'], ['\u{2018}', '\u{2019}']]
        .iter()
        .any(|&[open, close]| secret.starts_with(open) && secret.ends_with(close));
    let all = [
        (secret.trim() != secret, "starts or ends with whitespace, which counts as part of it"),
        (
            secret.contains(['\n', '\r']) && !secret.contains("-----BEGIN CERTIFICATE-----"),
            "has several lines, which all count as part of it",
        ),
        (is_quoted, "has quotes around it, which count as part of it"),
        (
            secret.contains(['\u{a0}', '\u{200b}', '\u{feff}']),
            "holds an invisible character, which counts as part of it",
        ),
    ];
    all.into_iter().find_map(|(applies, oddity)| applies.then_some(oddity))
}

fn variable(item: Item<'_>) -> Option<Secret> {
    let name = item.str()?;
    if let Some(value) = env::var_os(name) {
        return Some(Zeroizing::new(value.into_vec()));
    }
    // Anything else may be the secret itself, written in the wrong place.
    let is_word = |word: &str| {
        word.len() < 20 && word.bytes().all(|b| matches!(b, b'A'..=b'Z' | b'0'..=b'9'))
    };
    if name.split('_').all(is_word) {
        return item.fail(format!("the environment variable {name} is not set"));
    }
    item.fail("no environment variable has the name that `env` gives")
}

fn read(path: &Path) -> io::Result<Secret> {
    let mut contents = Secret::default();
    if File::open(path)?.take(MAX_FILE + 1).read_to_end(&mut contents)? as u64 > MAX_FILE {
        return Err(io::Error::other(format!("it is larger than {}", text::show_size(MAX_FILE))));
    }
    Ok(contents)
}

fn digest(contents: &io::Result<Secret>) -> Option<Vec<u8>> {
    contents.as_ref().ok().map(|bytes| Hash::Sha256.digest(&[bytes]).as_ref().to_vec())
}

/// Tells text in a legacy code page from random bytes.
fn is_mostly_text(bytes: &[u8]) -> bool {
    let bytes = bytes.trim_ascii();
    let ascii = bytes.iter().filter(|byte| byte.is_ascii()).count();
    !bytes.iter().any(u8::is_ascii_control) && ascii * 10 >= bytes.len() * 7
}
