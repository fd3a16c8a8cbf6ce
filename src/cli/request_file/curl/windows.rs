//! Splits a command for Windows's cmd into words.

use memchr::memmem;

use super::words::{
    self, Command, OPERATOR, SECOND_COMMAND, VARIABLE, quoted_byte, skip, skip_continuation,
};

/// Whether one of cmd's escapes comes before anything that only a POSIX shell would take. A command
/// with neither reads the same in both.
pub(super) fn is_command(text: &[u8]) -> bool {
    let end = memchr::memchr2(b'\n', b'\'', text).unwrap_or(text.len());
    let unquoted = text[..end].trim_ascii_end();
    memmem::find(unquoted, b" ^\"").is_some()
        || unquoted.ends_with(b" ^") && memmem::find(text, b" '").is_none()
        || unquoted.ends_with(b"\" ^")
}

pub(super) fn split(mut rest: &[u8]) -> Result<Command, &'static str> {
    let (mut all, mut word) = (Vec::new(), None);
    loop {
        while skip_continuation(&mut rest, b'^') {}
        match rest.split_off_first() {
            Some(&byte) if !byte.is_ascii_whitespace() => {
                part(byte, &mut rest, word.get_or_insert_default())?;
            }
            end => {
                word.take().map_or(Ok(()), |word| words::push(&mut all, word))?;
                if matches!(end, None | Some(b'\n')) {
                    break;
                }
            }
        }
    }
    match rest.trim_ascii() {
        [] => Ok(Command { words: all, input: None }),
        _ => Err(SECOND_COMMAND),
    }
}

/// Reads the part of a word that begins with `first`.
fn part(first: u8, rest: &mut &[u8], word: &mut Vec<u8>) -> Result<(), &'static str> {
    match first {
        b'^' if skip(rest, b"\"") => caret_quoted(rest, word)?,
        b'^' => word.extend(rest.split_off_first()),
        b'"' => quoted(rest, word)?,
        b'\\' if skip(rest, b"\"") => word.push(b'"'),
        b'&' | b'|' | b'<' | b'>' => return Err(OPERATOR),
        b'%' if is_variable(rest) => return Err(VARIABLE),
        _ => word.push(first),
    }
    Ok(())
}

/// `^"…^"`, which only browsers write. They double every backslash, though Windows halves only those
/// before a quote. This undoes the browser's escapes, and so gives what the browser sent.
fn caret_quoted(rest: &mut &[u8], word: &mut Vec<u8>) -> Result<(), &'static str> {
    let mut next = || match quoted_byte(rest)? {
        b'^' => {
            // A line feed is written twice, since the caret swallows the first.
            skip(rest, b"\n");
            quoted_byte(rest)
        }
        byte => Ok(byte),
    };
    loop {
        match next()? {
            b'"' => return Ok(()),
            b'\\' => match next()? {
                byte @ (b'\\' | b'"' | b'$' | b'`') => word.push(byte),
                byte => word.extend([b'\\', byte]),
            },
            byte => word.push(byte),
        }
    }
}

/// `"…"`, by the rules of Microsoft's C runtime.
fn quoted(rest: &mut &[u8], word: &mut Vec<u8>) -> Result<(), &'static str> {
    loop {
        let backslashes = rest.iter().take_while(|byte| **byte == b'\\').count();
        *rest = &rest[backslashes..];
        let byte = quoted_byte(rest)?;
        let kept = if byte == b'"' { backslashes / 2 } else { backslashes };
        word.resize(word.len() + kept, b'\\');
        match byte {
            b'"' if backslashes % 2 == 0 && !skip(rest, b"\"") => return Ok(()),
            b'%' if is_variable(rest) => return Err(VARIABLE),
            _ => word.push(byte),
        }
    }
}

/// Whether a name and a `%` follow. What begins with two hex digits is taken for a URL's escape.
fn is_variable(rest: &[u8]) -> bool {
    let length = rest.iter().take_while(|b| b.is_ascii_alphanumeric() || **b == b'_').count();
    rest.get(length) == Some(&b'%') && !rest[..length].iter().take(2).all(u8::is_ascii_hexdigit)
}
