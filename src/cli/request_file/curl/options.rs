//! curl's arguments. An option is read, or known to leave the request as it is, or an error.

use std::vec;

use http::{HeaderMap, HeaderName, HeaderValue, Method, header};

use super::words::Command;
use crate::cli::request_file::{message, raw};

/// The letters of the options below, and their names.
#[rustfmt::skip]
const LETTERS: &[(u8, &str)] = &[
    (b'#', "progress-bar"), (b'0', "http1.0"), (b'4', "ipv4"), (b'6', "ipv6"), (b'A', "user-agent"),
    (b'D', "dump-header"), (b'E', "cert"), (b'F', "form"), (b'G', "get"), (b'H', "header"),
    (b'I', "head"), (b'K', "config"), (b'L', "location"), (b'N', "no-buffer"), (b'O', "remote-name"),
    (b'S', "show-error"), (b'T', "upload-file"), (b'U', "proxy-user"), (b'X', "request"),
    (b'b', "cookie"), (b'c', "cookie-jar"), (b'd', "data"), (b'e', "referer"), (b'f', "fail"),
    (b'g', "globoff"), (b'i', "include"), (b'k', "insecure"), (b'm', "max-time"), (b'o', "output"),
    (b'q', "disable"), (b's', "silent"), (b'u', "user"), (b'v', "verbose"), (b'w', "write-out"),
    (b'x', "proxy"),
];

/// These are about the connection or the answer.
#[rustfmt::skip]
const IGNORED: &[&str] = &[
    "basic", "compressed", "disable", "fail", "fail-with-body", "haproxy-protocol", "http1.0",
    "http1.1", "http2", "http2-prior-knowledge", "http3", "include", "insecure", "ipv4", "ipv6",
    "location", "location-trusted", "no-buffer", "no-keepalive", "no-progress-meter", "post301",
    "post302", "post303", "progress-bar", "remote-name", "retry-all-errors", "retry-connrefused",
    "show-error", "show-headers", "silent", "ssl-no-revoke", "tlsv1.2", "tlsv1.3", "verbose",
];

#[rustfmt::skip]
const IGNORED_WITH_VALUE: &[&str] = &[
    "cacert", "capath", "cert", "cert-type", "connect-timeout", "connect-to", "cookie-jar",
    "dump-header", "interface", "key", "key-type", "limit-rate", "max-redirs", "max-time", "noproxy",
    "output", "pass", "proxy", "proxy-header", "proxy-user", "resolve", "retry", "retry-delay",
    "retry-max-time", "trace", "trace-ascii", "unix-socket", "write-out",
];

#[derive(Default)]
pub(super) struct Options {
    pub url: Option<Vec<u8>>,
    pub method: Option<Method>,
    /// Those of `-H`, which go before any other of the same name.
    pub headers: HeaderMap,
    /// Those of other options, such as `-A`.
    pub implied: HeaderMap,
    /// Those of `-H 'name:'`, which curl must not add.
    pub removed: Vec<HeaderName>,
    pub data: Option<Vec<u8>>,
    pub data_is_piped: bool,
    pub data_is_query: bool,
    pub is_head: bool,
    pub keeps_brackets: bool,
    pub keeps_dots: bool,
}

pub(super) fn read(Command { words, input }: Command) -> Result<Options, String> {
    let mut reader = Reader { words: words.into_iter(), input, options: Options::default() };
    if !matches!(reader.words.next().as_deref(), Some(b"curl" | b"curl.exe")) {
        return Err("expected `curl` after the pipe".into());
    }
    while let Some(word) = reader.words.next() {
        match &word[..] {
            b"--" => {}
            [b'-', b'-', name @ ..] => reader.long(name)?,
            [b'-', letters @ ..] => reader.short(letters)?,
            _ => reader.set_url(word)?,
        }
    }
    Ok(reader.options)
}

struct Reader {
    words: vec::IntoIter<Vec<u8>>,
    input: Option<Vec<u8>>,
    options: Options,
}

impl Reader {
    /// Only what looks like an option's name is quoted in an error.
    fn long(&mut self, word: &[u8]) -> Result<(), String> {
        let name = word.split(|byte| *byte == b'=').next().unwrap_or_default();
        let fits = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || "-.".contains(c);
        match str::from_utf8(name).ok().filter(|name| name.len() <= 24 && name.chars().all(fits)) {
            Some(name) if name.len() == word.len() => self.option(name, &mut &[][..]),
            Some(name) => Err(format!("--{name} takes its value after a space, not after `=`")),
            None => Err("a word that begins with `--` is not one of curl's options".into()),
        }
    }

    fn short(&mut self, mut letters: &[u8]) -> Result<(), String> {
        while let Some(letter) = letters.split_off_first() {
            let known = LETTERS.iter().find(|(known, _)| known == letter);
            let (_, name) = known.ok_or_else(|| unknown(&format!("-{}", letter.escape_ascii())))?;
            self.option(name, &mut letters)?;
        }
        Ok(())
    }

    /// An option with a value takes what is `attached` to its letter, or else the next word.
    fn option(&mut self, name: &str, attached: &mut &[u8]) -> Result<(), String> {
        let mut value = || match std::mem::take(attached) {
            [] => self.words.next().ok_or_else(|| format!("--{name} needs a value")),
            attached => Ok(attached.to_vec()),
        };
        match name {
            "get" => self.options.data_is_query = true,
            "head" => self.options.is_head = true,
            "globoff" => self.options.keeps_brackets = true,
            "path-as-is" => self.options.keeps_dots = true,
            "request" => {
                let method = Method::from_bytes(&value()?);
                self.options.method = Some(method.map_err(|_| "the method is not valid")?);
            }
            "url" => value().and_then(|url| self.set_url(url))?,
            "header" => value().and_then(|line| self.add_header(&line))?,
            "user-agent" | "referer" | "cookie" | "user" | "oauth2-bearer" => {
                value().and_then(|value| self.imply(name, &value))?;
            }
            "data" | "data-ascii" | "data-binary" | "data-raw" | "data-urlencode" | "json" => {
                value().and_then(|value| self.add_data(name, value))?;
            }
            "form" | "form-string" => {
                return Err(
                    "curl draws a new boundary for each --form, so the body is not known; \
                            give the whole body with --data-raw"
                        .into(),
                );
            }
            "config" | "upload-file" => return Err(names_file(name)),
            _ if IGNORED.contains(&name) => {}
            _ if IGNORED_WITH_VALUE.contains(&name) => drop(value()?),
            _ => return Err(unknown(&format!("--{name}"))),
        }
        Ok(())
    }

    fn set_url(&mut self, url: Vec<u8>) -> Result<(), String> {
        match self.options.url.replace(url) {
            None => Ok(()),
            Some(_) => Err("the command has a second URL; a value with spaces needs quotes".into()),
        }
    }

    fn add_header(&mut self, line: &[u8]) -> Result<(), String> {
        let fault = "a header is not `Name: value`, or holds a control character";
        let Options { headers, removed, .. } = &mut self.options;
        match line.trim_ascii_end() {
            [b'@', ..] => return Err(names_file("header")),
            [name @ .., b';'] if !name.contains(&b':') => {
                let name = HeaderName::from_bytes(name).map_err(|_| fault)?;
                headers.append(name, HeaderValue::from_static(""));
            }
            line if line.contains(&b'\n') => return Err(fault.into()),
            line => match raw::header_line(line).map_err(|_| fault)? {
                (name, value) if value.is_empty() => removed.push(name),
                (name, value) => drop(headers.append(name, value)),
            },
        }
        Ok(())
    }

    fn imply(&mut self, option: &str, value: &[u8]) -> Result<(), String> {
        let implied = &mut self.options.implied;
        let (name, value) = match option {
            "user-agent" => (header::USER_AGENT, value.to_vec()),
            "referer" => (header::REFERER, value.strip_suffix(b";auto").unwrap_or(value).to_vec()),
            "cookie" if value.is_empty() => return Ok(()),
            "cookie" if !value.contains(&b'=') => return Err(names_file(option)),
            "cookie" => (header::COOKIE, value.to_vec()),
            "user" if !value.contains(&b':') => return Err("--user needs `name:password`".into()),
            "user" => (header::AUTHORIZATION, message::basic(value)?.as_bytes().to_vec()),
            _ => (header::AUTHORIZATION, [b"Bearer ", value].concat()),
        };
        let value = HeaderValue::from_bytes(&value)
            .map_err(|_| format!("the value of --{option} holds a control character"))?;
        match name {
            header::COOKIE => drop(implied.append(name, value)),
            _ if value.is_empty() => drop(implied.remove(name)),
            _ => drop(implied.insert(name, value)),
        }
        Ok(())
    }

    fn add_data(&mut self, option: &str, value: Vec<u8>) -> Result<(), String> {
        let mut part = match (option, &value[..]) {
            ("data-urlencode", _) => self.encoded(&value)?,
            ("data" | "data-ascii", [b'@', file @ ..]) => {
                let mut text = self.file(option, file)?;
                text.retain(|byte| !b"\r\n\0".contains(byte));
                text
            }
            ("data-binary" | "json", [b'@', file @ ..]) => self.file(option, file)?,
            _ => value,
        };
        if option == "json" {
            for name in [header::CONTENT_TYPE, header::ACCEPT] {
                self.options.implied.insert(name, HeaderValue::from_static("application/json"));
            }
        }
        match &mut self.options.data {
            Some(data) if !data.is_empty() => {
                data.extend((option != "json").then_some(b'&'));
                data.append(&mut part);
            }
            data => *data = Some(part),
        }
        Ok(())
    }

    /// `content`, `=content`, `name=content`, `@file` or `name@file`.
    fn encoded(&mut self, value: &[u8]) -> Result<Vec<u8>, String> {
        let piped;
        let (name, content) = match (memchr::memchr(b'=', value), memchr::memchr(b'@', value)) {
            (Some(at), _) => (&value[..at], &value[at + 1..]),
            (None, Some(at)) => {
                piped = self.file("data-urlencode", &value[at + 1..])?;
                (&value[..at], &piped[..])
            }
            (None, None) => (&[][..], value),
        };
        let equals = (!name.is_empty()).then_some(b'=');
        Ok(name.iter().copied().chain(equals).chain(message::encode_form(content)).collect())
    }

    /// The only file at hand is `-`, and only if `printf` has written it.
    fn file(&mut self, option: &str, name: &[u8]) -> Result<Vec<u8>, String> {
        self.options.data_is_piped = true;
        self.input.take().filter(|_| name == b"-").ok_or_else(|| names_file(option))
    }
}

fn names_file(option: &str) -> String {
    format!("--{option} names a file, and no file is read; write its content in the command")
}

fn unknown(option: &str) -> String {
    format!("the option {option} is not read; remove it, if it does not change the request")
}
