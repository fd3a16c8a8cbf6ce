//! Text that other tools would expand to a variable or a file, and that a config takes as it stands.

use super::sources::Sources;
use crate::text;

/// The words by which shells, templates and languages say "from the environment".
const MARKERS: &[&str] = &[
    "env",
    "environ",
    "environment",
    "getenv",
    "os",
    "process",
    "get",
    "fetch",
    "lookup",
    "secrets",
    "var",
];
const BRACKETS: &[(&str, &str)] =
    &[("$", ""), ("%", "%"), ("{", "}"), ("#{", "}"), ("<%", "%>"), ("@", "@"), ("__", "__")];

const FILE_PREFIXES: &[&str] =
    &["file://", "file:", "$(cat ", "$(<", "`cat ", "{file.", "{ file =", "$__file{", "@"];
const FOLDERS: &[&str] = &[
    "./",
    "../",
    "~/",
    "secrets/",
    "/etc/",
    "/home/",
    "/mnt/",
    "/opt/",
    "/root/",
    "/run/",
    "/secrets/",
    "/srv/",
    "/tmp/",
    "/usr/",
    "/var/",
    "/vault/",
];
const EXTENSIONS: &[&str] = &[".env", ".json", ".key", ".pem", ".secret", ".token", ".txt"];
const VAULTS: &[&str] = &[
    "vault:",
    "op://",
    "sm://",
    "ssm:",
    "secret://",
    "ref+",
    "projects/",
    "arn:aws:secretsmanager:",
    "arn:aws:ssm:",
    "{{resolve:",
    "@microsoft.keyvault(",
];

pub(super) struct Reference {
    /// What the text seems to name, as in "a variable".
    pub kind: &'static str,
    /// The right way to write it. The name is in it only where that cannot be a secret itself.
    pub spelling: String,
    pub exists: bool,
}

impl Reference {
    pub fn of(text: &str, sources: &Sources) -> Option<Self> {
        let text = text.trim();
        Self::vault(text)
            .or_else(|| Self::file(text, sources))
            .or_else(|| Self::variable(text, sources))
            .or_else(|| Self::embedded_variable(text, sources))
            .or_else(|| Self::bare_name(text, sources))
    }

    /// One name, with a mark of the environment around it.
    pub fn variable(text: &str, sources: &Sources) -> Option<Self> {
        // A default or a filter may follow, as in `${NAME:-x}` and `{{ NAME | quote }}`.
        let (head, _) = text.split_once(":-").or(text.split_once(" | ")).unwrap_or((text, ""));
        let is_mark = |c: char| "$%{}()[]<>.:='\"!#/,@ ".contains(c);
        let words =
            head.split(is_mark).map(|word| word.trim_matches('_')).filter(|w| !w.is_empty());
        let (markers, names): (Vec<_>, Vec<_>) =
            words.partition(|word| MARKERS.iter().any(|marker| word.eq_ignore_ascii_case(marker)));
        let is_bracketed =
            |(open, close): &(&str, &str)| text.starts_with(open) && text.ends_with(close);
        let is_marked = !markers.is_empty() || BRACKETS.iter().any(is_bracketed);
        match names[..] {
            [name] if is_marked && is_identifier(name) => {
                Some(Self::to_variable(name, is_plain(name), sources))
            }
            _ if text.starts_with("{{") && text.ends_with("}}") => {
                Some(Self::to_variable("", false, sources))
            }
            _ => None,
        }
    }

    /// As in `whsec_${NAME}`, `$NAME/file` and `%env(resolve:NAME)%`.
    fn embedded_variable(text: &str, sources: &Sources) -> Option<Self> {
        let mut afters = text.split('$').skip(1).chain(text.strip_prefix("%env("));
        let name = afters.find_map(|after| {
            let mut words = after.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
            words.find(|word| word.contains('_') && word.len() > 7 && is_plain(word))
        })?;
        Some(Self::to_variable(name, true, sources))
    }

    fn bare_name(text: &str, sources: &Sources) -> Option<Self> {
        let is_for_secret =
            ["_SECRET", "_KEY", "_TOKEN", "_PASSWORD"].iter().any(|e| text.ends_with(e));
        let found = is_plain(text).then(|| Self::to_variable(text, false, sources))?;
        (found.exists || is_for_secret).then_some(found)
    }

    fn to_variable(name: &str, may_show: bool, sources: &Sources) -> Self {
        let exists = !name.is_empty() && sources.environment.get(name).is_some();
        let name = if exists || may_show { name } else { "NAME" };
        Self { kind: "a variable", spelling: format!(r#"{{ env = "{name}" }}"#), exists }
    }

    fn file(text: &str, sources: &Sources) -> Option<Self> {
        let marked = FILE_PREFIXES.iter().find_map(|prefix| text.strip_prefix(prefix));
        let path = marked.unwrap_or(text).trim_matches([' ', '"', '\'', '`', ')', '}']);
        let is_rooted = FOLDERS.iter().any(|start| path.starts_with(start));
        let is_path = is_rooted
            || EXTENSIONS.iter().any(|extension| path.ends_with(extension))
            || marked.is_some() && !text.starts_with('@');
        let exists =
            (is_path || marked.is_some() || path.contains('/')) && sources.path(path).is_file();
        // A random secret can begin with `./` or `~/`, but hardly with a folder's name.
        let may_show = exists || is_rooted && !path.starts_with(['.', '~']);
        let path = if may_show { text::visible(path.as_bytes()) } else { "path".into() };
        let spelling = format!(r#"{{ file = "{path}" }}"#);
        (is_path || exists).then_some(Self { kind: "a file", spelling, exists })
    }

    fn vault(text: &str) -> Option<Self> {
        let lower = text.to_ascii_lowercase();
        VAULTS.iter().any(|prefix| lower.starts_with(prefix)).then(|| Self {
            kind: "an entry of a secret store",
            spelling: r#"{ env = "NAME" } or { file = "path" }, and have the store fill that"#
                .into(),
            exists: false,
        })
    }
}

fn is_identifier(name: &str) -> bool {
    !name.starts_with(|c: char| c.is_ascii_digit())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Whether `name` is words in upper case, as variables are and random secrets are not.
pub(super) fn is_plain(name: &str) -> bool {
    let is_word = |word: &str| {
        // Digits may end a word, or stand in a short one such as `N8N`.
        let letters = word.trim_end_matches(|c: char| c.is_ascii_digit());
        let fits = |byte: u8| byte.is_ascii_uppercase() || word.len() < 4 && byte.is_ascii_digit();
        (1..20).contains(&word.len()) && letters.bytes().all(fits)
    };
    let says_what = ["SECRET", "KEY", "TOKEN", "PASS", "_"].iter().any(|word| name.contains(word));
    says_what && name.split('_').all(is_word)
}
