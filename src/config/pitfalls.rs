//! Secrets and ids that load, and are not what the operator meant. No message shows a secret.

use super::{
    reference::{self, Reference},
    sources::Sources,
};
use crate::document::Item;

const SHORTEST_SECRET: usize = 8;

/// Words that ask to be replaced.
const PROMPTS: &[&str] = &[
    "your",
    "changeme",
    "changeit",
    "replace",
    "replaceme",
    "placeholder",
    "todo",
    "fixme",
    "tbd",
    "redacted",
];

/// A secret that is made of nothing but these is in every list of guesses.
const FILLERS: &[&str] = &[
    "a",
    "abc",
    "admin",
    "api",
    "app",
    "bar",
    "change",
    "default",
    "dev",
    "dummy",
    "example",
    "foo",
    "goes",
    "here",
    "insert",
    "it",
    "key",
    "me",
    "my",
    "mysecret",
    "none",
    "null",
    "password",
    "please",
    "put",
    "qwerty",
    "sample",
    "secret",
    "secretkey",
    "shared",
    "signing",
    "sk",
    "super",
    "supersecret",
    "test",
    "the",
    "this",
    "token",
    "top",
    "topsecret",
    "undefined",
    "webhook",
    "whsec",
];

/// Judges the `value` of `item`, which may have come from a variable or a file.
pub(super) fn secret(item: Item<'_>, value: &[u8], sources: &Sources) {
    let Ok(text) = str::from_utf8(value) else { return };
    let reference = Reference::of(text, sources);
    match (reference, item.is_table()) {
        (Some(Reference { kind, spelling, exists: true }), false) => item.error(format!(
            "names {kind} that exists, but this very text would be the secret; write {spelling}"
        )),
        (Some(Reference { kind, spelling, .. }), false) => item.warn(format!(
            "seems to name {kind}, but this very text is the secret, and anyone can guess it; \
             write {spelling}"
        )),
        (Some(Reference { kind, .. }), true) => item.warn(format!(
            "holds what seems to name {kind}, and that very text is the secret; put the secret itself there"
        )),
        (None, _) if is_prompt(text) || is_filler(text) => {
            item.warn("is a placeholder, which anyone can guess; put the real secret in its place");
        }
        (None, _) if text.len() < SHORTEST_SECRET => {
            item.warn("is short enough to be guessed; use a long random secret");
        }
        (None, _) => {}
    }
}

/// Judges an option that is no secret.
pub(super) fn option(item: Item<'_>, text: &str) {
    if let Some(Reference { spelling, .. }) = shouted_variable(text) {
        item.warn(format!("seems to name a variable, but is taken as it stands; write {spelling}"));
    }
}

pub(super) fn key_id(item: Item<'_>, text: &str) {
    if shouted_variable(text).is_some() {
        option(item, text);
    } else if is_prompt(text) {
        item.warn("is a placeholder, which no sender will name; put the real id in its place");
    }
}

/// What is wrong with a secret that is a whole settings file, or a line of one.
pub(super) fn settings_file(text: &str) -> Option<&'static str> {
    let assigns = |mark: &str| {
        text.lines().filter_map(|line| line.split_once(mark)).any(|(name, value)| {
            let name = name.trim().trim_start_matches("export ");
            let is_shouted = name.len() > 2 && name.bytes().all(|byte| byte.is_ascii_uppercase());
            let is_name = is_shouted || reference::is_plain(&name.to_ascii_uppercase());
            // Base64 ends in `=` too.
            is_name && !value.trim_matches([' ', '=']).is_empty()
        })
    };
    if assigns("=") {
        return Some(
            "looks like a .env file: the whole `NAME=value` line counts as the secret; \
             keep the value alone there, or load the file into the environment and write { env = \"NAME\" }",
        );
    }
    let is_json =
        text.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    (is_json || assigns(": ")).then_some(
        "looks like JSON or YAML, all of which counts as the secret; keep the value alone there",
    )
}

/// A template such as `{body}` has a name in brackets too, but in lower case.
fn shouted_variable(text: &str) -> Option<Reference> {
    Reference::variable(text, &Sources::default())
        .filter(|_| words(text).any(|word| word.len() > 1 && !word.contains(char::is_lowercase)))
}

fn is_prompt(text: &str) -> bool {
    let is_prose = words(text).all(|word| word.len() < 4 || word.chars().all(char::is_alphabetic));
    let asks = |word: &str| PROMPTS.iter().any(|prompt| word.eq_ignore_ascii_case(prompt));
    let run_together = words(text).take(2).collect::<String>();
    is_prose
        && (words(text).any(asks)
            || asks(&run_together)
            || text.starts_with('<') && text.ends_with('>'))
        || text.ends_with("...")
        || text.ends_with('…')
}

fn is_filler(text: &str) -> bool {
    let repeats = |text: &str| text.chars().all(|c| text.starts_with(c));
    let is_filler = |word: &str| {
        let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
        let is_known =
            letters.is_empty() || FILLERS.contains(&letters) || PROMPTS.contains(&letters);
        is_known && "1234567890".starts_with(&word[letters.len()..])
            || word.len() > 2 && repeats(word)
    };
    repeats(text)
        || words(text).next().is_some() && words(&text.to_ascii_lowercase()).all(is_filler)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty())
}
