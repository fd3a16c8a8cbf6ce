//! Backslash escapes, as in `printf` and `$'…'`.

use super::words::skip;

/// What `printf` would write: its format alone, or one text for `%s`.
pub(super) fn printf(mut words: Vec<Vec<u8>>) -> Result<Vec<u8>, &'static str> {
    let unread = "of other commands, only `printf 'TEXT'` and `printf %s 'TEXT'` are read; \
                  give the body with --data-raw";
    let mut format = match &mut words[..] {
        [program, format] if program == b"printf" => &format[..],
        [program, format, text] if program == b"printf" && format == b"%s" => {
            return Ok(std::mem::take(text));
        }
        _ => return Err(unread),
    };
    let mut out = Vec::new();
    while let Some(&byte) = format.split_off_first() {
        match byte {
            b'\\' => unescape(&mut format, &mut out)?,
            b'%' if !skip(&mut format, b"%") => return Err(unread),
            _ => out.push(byte),
        }
    }
    Ok(out)
}

/// Reads what follows a backslash. Before anything unknown, the backslash stays.
pub(super) fn unescape(rest: &mut &[u8], out: &mut Vec<u8>) -> Result<(), &'static str> {
    if let Some(code) = number(rest, 8, 3) {
        out.push(code as u8);
        return Ok(());
    }
    let mut after = *rest;
    let byte = match after.split_off_first() {
        Some(b'a') => Some(0x07),
        Some(b'b') => Some(0x08),
        Some(b'e' | b'E') => Some(0x1b),
        Some(b'f') => Some(0x0c),
        Some(b'n') => Some(b'\n'),
        Some(b'r') => Some(b'\r'),
        Some(b't') => Some(b'\t'),
        Some(b'v') => Some(0x0b),
        Some(&byte @ (b'\\' | b'\'' | b'"' | b'?')) => Some(byte),
        Some(b'x') => number(&mut after, 16, 2).map(|code| code as u8),
        Some(&letter @ (b'u' | b'U')) => {
            let character = character(&mut after, if letter == b'u' { 4 } else { 8 });
            let character = character.ok_or("a `\\u` escape is not a character")?;
            out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            *rest = after;
            return Ok(());
        }
        Some(b'c') => return Err("the escape `\\c` is not read; spell the byte as `\\xNN`"),
        _ => None,
    };
    out.push(byte.unwrap_or(b'\\'));
    if byte.is_some() {
        *rest = after;
    }
    Ok(())
}

/// Firefox and Safari write a character beyond U+FFFF as two escapes, as JavaScript does.
fn character(rest: &mut &[u8], digits: usize) -> Option<char> {
    let code = number(rest, 16, digits)?;
    char::from_u32(code).or_else(|| {
        let low = skip(rest, b"\\u").then(|| number(rest, 16, 4))??;
        char::decode_utf16([code.try_into().ok()?, low.try_into().ok()?]).next()?.ok()
    })
}

/// One to `most` digits.
fn number(rest: &mut &[u8], radix: u32, most: usize) -> Option<u32> {
    let digits = rest.iter().take(most).map_while(|byte| char::from(*byte).to_digit(radix));
    let (count, number) = digits.fold((0, 0), |(n, sum), digit| (n + 1, sum * radix + digit));
    *rest = &rest[count..];
    (count > 0).then_some(number)
}
