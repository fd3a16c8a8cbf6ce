//! Values that come from files and the environment, and the record of which files those were.

use std::{
    cell::RefCell,
    collections::BTreeMap,
    fmt::Display,
    io,
    os::unix::ffi::OsStringExt,
    path::{Path, PathBuf},
};

use zeroize::Zeroizing;

use super::{
    Environment, Inputs,
    files::{self, Secret},
    pitfalls,
    reference::Reference,
};
use crate::{
    document::{Item, Place, Problems, Value},
    text,
};

#[derive(Default)]
pub(super) struct Sources {
    pub environment: Environment,
    folder: PathBuf,
    /// Each is read once, so that all the routes that name it get the same.
    files: RefCell<BTreeMap<PathBuf, io::Result<Secret>>>,
}

impl Sources {
    pub fn beside(config: &Path) -> Self {
        Self { folder: config.parent().map(Into::into).unwrap_or_default(), ..Self::default() }
    }

    pub fn add_env_files(&mut self, paths: &[PathBuf], problems: &Problems) -> Option<()> {
        for path in paths {
            let text = self.whole_text(path, "", problems)?;
            let report = |(line, why)| problems.error(&place(path, line), why);
            self.environment.add(&text).map_err(report).ok()?;
        }
        Some(())
    }

    pub fn into_inputs(self) -> Inputs {
        Inputs::of(self.files.into_inner())
    }

    /// A file that the command line names. `hint` is said if there is no such file.
    pub fn whole_text(
        &self,
        path: &Path,
        hint: &str,
        problems: &Problems,
    ) -> Option<Zeroizing<String>> {
        let report = |why| problems.error(&place(path, 0), format!("cannot be read: {why}"));
        let bytes = self.read(path, hint).map_err(report).ok()?;
        let text = text::decode(&bytes).map(|text| Zeroizing::new(text.into_owned()));
        text.map_err(|error| problems.error(&place(path, error.line), error.to_string())).ok()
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
        let contents = self.read(&path, how_to_get(item.key));
        item.check(contents.map_err(|why| format!("cannot read {shown}: {why}")))
    }

    /// A string, `{ env = "…" }` or `{ file = "…" }`, byte for byte.
    pub fn bytes(&self, item: Item<'_>) -> Option<Secret> {
        let forms = r#"must be a string, { env = "NAME" } or { file = "path" }"#;
        match &item.node.value {
            Value::String(text) if text.starts_with("${") && text.ends_with('}') => {
                let spelling = Reference::variable(text, self).map(|found| found.spelling);
                let spelling = spelling.as_deref().unwrap_or(r#"{ env = "NAME" }"#);
                item.fail(format!("variables are not expanded in strings; write {spelling}"))
            }
            Value::String(text) => Some(Zeroizing::new(text.clone().into_bytes())),
            Value::Table(_) => {
                let table = item.table(&["env", "file"])?;
                let named = |source| Item { key: item.key, ..source };
                match (table.get("env").map(named), table.get("file").map(named)) {
                    (Some(name), None) => self.variable(name),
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
        self.secret(item).inspect(|secret| pitfalls::secret(item, secret, self))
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

    /// As [`Self::text`], for a value that may be a bare port.
    pub fn address(&self, item: Item<'_>) -> Option<String> {
        match item.node.value {
            Value::Integer(port) => Some(port.to_string()),
            _ => self.text(item),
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

    fn variable(&self, item: Item<'_>) -> Option<Secret> {
        let name = item.str()?;
        if let Some(value) = self.environment.get(name) {
            if self.environment.is_overruled(name) {
                item.warn(format!(
                    "the environment's {name} is used, and not the other value in the .env file; \
                     unset one of them"
                ));
            }
            return Some(Zeroizing::new(value.into_vec()));
        }
        // Anything else may be the secret itself, written in the wrong place.
        let is_word = |word: &str| {
            word.len() < 20 && word.bytes().all(|b| matches!(b, b'A'..=b'Z' | b'0'..=b'9'))
        };
        if !name.split('_').all(is_word) {
            return item.fail("no environment variable has the name that `env` gives");
        }
        let is_unread = |file: &&str| {
            Path::new(file).is_file() && !self.files.borrow().contains_key(Path::new(file))
        };
        let hint = Some(".env").filter(is_unread).map(|_| "; to read .env, add `--env-file .env`");
        item.fail(format!("the environment variable {name} is not set{}", hint.unwrap_or_default()))
    }

    /// The error is a reason, which ends in `hint` if there is no such file.
    fn read(&self, path: &Path, hint: &str) -> Result<Secret, String> {
        match self.files.borrow_mut().entry(path.to_owned()).or_insert_with(|| files::read(path)) {
            Ok(contents) => Ok(contents.clone()),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(format!("{error}{hint}")),
            Err(error) => Err(error.to_string()),
        }
    }
}

/// What to do about a missing file under this key.
fn how_to_get(key: &str) -> &'static str {
    match key {
        "cert" | "key" => "; `countersign keygen tls` makes a certificate and its key for a trial",
        "private_key" => "; save your key there, or make a pair with `countersign keygen`",
        "public_key" => {
            "; save the provider's key there, or make a pair for a trial with `countersign keygen`"
        }
        _ => "",
    }
}

fn place(path: &Path, line: usize) -> Place {
    Place { file: path.display().to_string().into(), line }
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

/// Tells text in a legacy code page from random bytes.
fn is_mostly_text(bytes: &[u8]) -> bool {
    let bytes = bytes.trim_ascii();
    let ascii = bytes.iter().filter(|byte| byte.is_ascii()).count();
    !bytes.iter().any(u8::is_ascii_control) && ascii * 10 >= bytes.len() * 7
}
