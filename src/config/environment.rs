//! The process's variables, and those of `.env` files beneath them.
//!
//! A file's values are taken as they stand. Tools that expand `$NAME` there cut a secret short at its
//! first dollar sign, and say nothing.

use std::{collections::BTreeMap, env, ffi::OsString};

use zeroize::Zeroizing;

#[derive(Default)]
pub(crate) struct Environment {
    from_files: BTreeMap<String, Zeroizing<String>>,
}

impl Environment {
    /// The process's own variable goes before a file's.
    pub fn get(&self, name: &str) -> Option<OsString> {
        env::var_os(name).or_else(|| Some(self.from_files.get(name)?.as_str().into()))
    }

    /// Without its outer whitespace. An empty variable counts as unset, as Compose leaves many.
    pub fn text(&self, name: &str) -> Option<String> {
        Some(self.get(name)?.to_string_lossy().trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// Whether a file gives this variable a value that the process's own overrules.
    pub(super) fn is_overruled(&self, name: &str) -> bool {
        self.from_files.get(name).zip(env::var_os(name)).is_some_and(|(ours, own)| own != ***ours)
    }

    /// The variables that only a file has.
    pub fn additions(&self) -> impl Iterator<Item = (&str, &str)> {
        let all = self.from_files.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        all.filter(|(name, _)| env::var_os(name).is_none())
    }

    /// Reads a `.env` file. A later line or file replaces an earlier one's value. The error has a line
    /// number, and none of the line.
    pub(super) fn add(&mut self, text: &str) -> Result<(), (usize, &'static str)> {
        let text = Zeroizing::new(text.replace("\r\n", "\n").replace('\r', "\n"));
        let mut rest = text.trim_start();
        while !rest.is_empty() {
            let line_number = || text[..text.len() - rest.len()].matches('\n').count() + 1;
            let (variable, after) = statement(rest).map_err(|why| (line_number(), why))?;
            self.from_files.extend(variable);
            rest = after.trim_start();
        }
        Ok(())
    }
}

type Variable = (String, Zeroizing<String>);

/// The variable that `text` begins with, if its first line sets one, and what follows.
fn statement(text: &str) -> Result<(Option<Variable>, &str), &'static str> {
    const EXPECTED: &str = "expected NAME=value; a value of several lines needs quotes around it";
    let (line, after_line) = first_line(text);
    if line.starts_with('#') {
        return Ok((None, after_line));
    }
    let (before, value) = line.split_once('=').map_or((line, None), |(b, v)| (b, Some(v)));
    let name = match before.split_whitespace().collect::<Vec<_>>()[..] {
        [name] | ["export", name] if is_name(name) => name.to_owned(),
        _ => return Err(EXPECTED),
    };
    let Some(value) = value else {
        // A name alone passes on the process's own variable, in Docker and in a shell.
        let is_shouted = !name.contains(char::is_lowercase);
        return if is_shouted { Ok((None, after_line)) } else { Err(EXPECTED) };
    };
    let start = line.len() - value.trim_start().len();
    let (value, rest) = match value.trim_start().chars().next() {
        Some(quote @ ('"' | '\'' | '`')) => quoted(&text[start + 1..], quote)?,
        _ => (without_comment(value).trim().to_owned().into(), after_line),
    };
    Ok((Some((name, value)), rest))
}

/// Reads up to the closing `quote`, over any number of lines. Only double quotes have escapes.
fn quoted(text: &str, quote: char) -> Result<(Zeroizing<String>, &str), &'static str> {
    const UNCLOSED: &str = "the value's opening quote is never closed";
    let (mut value, mut chars) = (Zeroizing::new(String::new()), text.chars());
    loop {
        match chars.next().ok_or(UNCLOSED)? {
            '\\' if quote == '"' => match chars.next().ok_or(UNCLOSED)? {
                'n' => value.push('\n'),
                'r' => value.push('\r'),
                't' => value.push('\t'),
                escaped @ ('"' | '\\' | '$' | '`') => value.push(escaped),
                other => value.extend(['\\', other]),
            },
            c if c == quote => break,
            c => value.push(c),
        }
    }
    let (remark, rest) = first_line(chars.as_str());
    match remark.trim_start().chars().next() {
        None | Some('#') => Ok((value, rest)),
        Some(_) => Err("only a comment may follow the value's closing quote"),
    }
}

/// A `#` in the middle of a word belongs to the value.
fn without_comment(value: &str) -> &str {
    let mut marks = value.match_indices('#').map(|(at, _)| &value[..at]);
    marks.find(|before| before.ends_with(char::is_whitespace)).unwrap_or(value)
}

fn first_line(text: &str) -> (&str, &str) {
    text.split_once('\n').unwrap_or((text, ""))
}

fn is_name(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-".contains(&byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn value(text: &str) -> Result<Option<String>, usize> {
        let mut environment = Environment::default();
        environment.add(text).map_err(|(line, _)| line)?;
        Ok(environment.from_files.get("A").map(|value| value.to_string()))
    }

    #[test]
    fn values_are_read_as_people_write_them() {
        for (text, expected) in [
            ("A=b", "b"),
            ("  export\tA = b c  \r\n", "b c"),
            ("# A=no\n\nA=b # why\nB=c", "b"),
            ("A=b#c$d${E}\\n==", "b#c$d${E}\\n=="),
            ("A=#b", "#b"),
            ("A= # nothing", ""),
            ("A='b \"c\" \\n #d' # why", "b \"c\" \\n #d"),
            ("A= \"b\\n\\\"\\\\\\$\\d\"", "b\n\"\\$\\d"),
            ("A=\"one\r\nB=two\"\r\n", "one\nB=two"),
            ("A=`it's \"so\"`", "it's \"so\""),
            ("A=it's", "it's"),
            ("A=1\rexport PASSED_ON\rA=2", "2"),
            ("export=1\napp.mode-1=x\nA=\u{a0}é", "é"),
        ] {
            assert_eq!(value(text), Ok(Some(expected.into())), "{text:?}");
        }
        assert_eq!(value("A\n"), Ok(None));
    }

    #[test]
    fn a_fault_names_its_line() {
        for (text, line) in [
            ("whsec_alone", 1),
            ("\r\nB='1\r\n2'\r\nA: b", 4),
            ("B=1\nA=\"b\\\"\nC=1", 2),
            ("A='b'c", 1),
            ("A=-----BEGIN PUBLIC KEY-----\nMIIB+jAN", 2),
            ("=b", 1),
        ] {
            assert_eq!(value(text), Err(line), "{text:?}");
        }
    }
}
