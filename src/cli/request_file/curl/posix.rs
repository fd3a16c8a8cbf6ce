//! Splits a command into words as a POSIX shell does, with bash's `$'…'`.
//!
//! The one program whose output is known without running it is `printf`. It may stand before a
//! pipe or in `"$(…)"`, which is how `send --curl` spells bytes that cannot be printed.

use super::{
    escapes,
    words::{
        self, Command, OPERATOR, SECOND_COMMAND, UNCLOSED, VARIABLE, quoted_byte, skip,
        skip_continuation,
    },
};

const SUBSTITUTION: &str = "commands in backticks or `$(…)` are not run; write the result there";

pub(super) fn split(text: &[u8]) -> Result<Command, &'static str> {
    let mut shell = Shell { rest: text, is_nested: false };
    let (mut words, mut input) = (shell.words()?, None);
    if !text.starts_with(b"curl") {
        input = Some(escapes::printf(words)?);
        if !skip(&mut shell.rest, b"|") {
            return Err("expected `| curl` after `printf`");
        }
        shell.rest = shell.rest.trim_ascii_start();
        words = shell.words()?;
    }
    shell.end().map(|()| Command { words, input })
}

struct Shell<'a> {
    rest: &'a [u8],
    /// Inside `$(…)`, which cannot hold another.
    is_nested: bool,
}

impl Shell<'_> {
    /// Reads up to an operator or the end of the line.
    fn words(&mut self) -> Result<Vec<Vec<u8>>, &'static str> {
        let mut all = Vec::new();
        loop {
            // Postman can end the lines of a command with single quotes in cmd's `^`.
            while b"\\^".iter().any(|mark| skip_continuation(&mut self.rest, *mark)) {}
            match self.rest {
                [b' ' | b'\t' | b'\r', rest @ ..] => self.rest = rest,
                [] | [b'#', ..] => return Ok(all),
                [byte, ..] if ends_word(*byte) => return Ok(all),
                _ => words::push(&mut all, self.word()?)?,
            }
        }
    }

    /// What is done with the answer, as in `| jq`, changes nothing about the request.
    fn end(&self) -> Result<(), &'static str> {
        let rest = self.rest.strip_prefix(b";").unwrap_or(self.rest);
        let mut lines = rest.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii);
        let is_empty = |line: &[u8]| matches!(line, [] | [b'#', ..]);
        match lines.next() {
            Some(line) if !is_empty(line) && !line.starts_with(b"|") => Err(OPERATOR),
            _ if lines.all(is_empty) => Ok(()),
            _ => Err(SECOND_COMMAND),
        }
    }

    fn word(&mut self) -> Result<Vec<u8>, &'static str> {
        let mut word = Vec::new();
        while let [byte, rest @ ..] = self.rest
            && !ends_word(*byte)
        {
            if skip_continuation(&mut self.rest, b'\\') {
                continue;
            }
            self.rest = rest;
            match byte {
                b'\\' => word.extend(self.rest.split_off_first()),
                b'\'' => self.single_quoted(&mut word)?,
                b'"' => self.double_quoted(&mut word)?,
                b'$' if skip(&mut self.rest, b"'") => self.dollar_quoted(&mut word)?,
                _ => word.push(self.literal(*byte)?),
            }
        }
        Ok(word)
    }

    fn single_quoted(&mut self, word: &mut Vec<u8>) -> Result<(), &'static str> {
        let end = memchr::memchr(b'\'', self.rest).ok_or(UNCLOSED)?;
        word.extend_from_slice(&self.rest[..end]);
        self.rest = &self.rest[end + 1..];
        Ok(())
    }

    fn dollar_quoted(&mut self, word: &mut Vec<u8>) -> Result<(), &'static str> {
        loop {
            match quoted_byte(&mut self.rest)? {
                b'\'' => return Ok(()),
                b'\\' => escapes::unescape(&mut self.rest, word)?,
                byte => word.push(byte),
            }
        }
    }

    fn double_quoted(&mut self, word: &mut Vec<u8>) -> Result<(), &'static str> {
        loop {
            match (quoted_byte(&mut self.rest)?, self.rest) {
                (b'"', _) => return Ok(()),
                (b'\\', [b'\n', rest @ ..]) => self.rest = rest,
                (b'\\', [b'"' | b'\\' | b'$' | b'`', ..]) => {
                    word.extend(self.rest.split_off_first())
                }
                (b'$', _) if !self.is_nested && self.rest.starts_with(b"(printf ") => {
                    self.substitute(word)?;
                }
                (byte, _) => word.push(self.literal(byte)?),
            }
        }
    }

    /// The shell drops the line feeds at the end of the output.
    fn substitute(&mut self, word: &mut Vec<u8>) -> Result<(), &'static str> {
        let mut nested = Shell { rest: &self.rest[1..], is_nested: true };
        let output = escapes::printf(nested.words()?)?;
        self.rest = nested.rest.strip_prefix(b")").ok_or(SUBSTITUTION)?;
        let end = output.iter().rposition(|byte| *byte != b'\n').map_or(0, |last| last + 1);
        word.extend_from_slice(&output[..end]);
        Ok(())
    }

    /// `byte`, which has just been read, unless a shell would begin an expansion there.
    fn literal(&self, byte: u8) -> Result<u8, &'static str> {
        match (byte, self.rest.first()) {
            (b'`', _) | (b'$', Some(b'(')) => Err(SUBSTITUTION),
            (b'$', Some(next)) if next.is_ascii_alphanumeric() || b"_{[@*#?-$!".contains(next) => {
                Err(VARIABLE)
            }
            _ => Ok(byte),
        }
    }
}

fn ends_word(byte: u8) -> bool {
    b" \t\r\n|&;<>()".contains(&byte)
}
