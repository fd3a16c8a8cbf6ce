//! Writes to the terminal. Colour goes only where it is wanted, and a closed pipe is no error.

use std::{
    fmt::Display,
    io::{self, Write},
    path::Path,
};

use anstyle::{AnsiColor, Style};
use serde_json::Value;

use super::Unusable;

pub(super) const GOOD: Style = AnsiColor::Green.on_default().bold();
pub(super) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(super) const CAUTION: Style = AnsiColor::Yellow.on_default().bold();
pub(super) const STRONG: Style = Style::new().bold();

/// Text that may hold the styles above.
pub(super) fn text(text: impl Display) -> Result<(), Unusable> {
    written(write!(anstream::stdout(), "{text}"))
}

/// Bytes, exactly as they are.
pub(super) fn bytes(bytes: &[u8]) -> Result<(), Unusable> {
    let mut stdout = io::stdout().lock();
    written(stdout.write_all(bytes).and_then(|()| stdout.flush()))
}

/// Prints it in ASCII, since JSON itself lets through characters that steer a terminal.
pub(super) fn json(value: &Value) -> Result<(), Unusable> {
    let mut ascii = Vec::new();
    for unit in format!("{value:#}\n").encode_utf16() {
        match u8::try_from(unit) {
            Ok(byte @ ..0x7f) => ascii.push(byte),
            _ => ascii.extend(format!("\\u{unit:04x}").bytes()),
        }
    }
    bytes(&ascii)
}

pub(super) fn error(message: impl Display) {
    let _ = writeln!(anstream::stderr(), "{BAD}error:{BAD:#} {message}");
}

pub(super) fn warning(message: impl Display) {
    let _ = writeln!(anstream::stderr(), "{CAUTION}warning:{CAUTION:#} {message}");
}

/// A path that is safe to show on a terminal.
pub(super) fn path(path: &Path) -> String {
    crate::text::visible(path.as_os_str().as_encoded_bytes())
}

fn written(result: io::Result<()>) -> Result<(), Unusable> {
    match result {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Unusable::new(format!("cannot write the output: {error}")))
        }
        _ => Ok(()),
    }
}
