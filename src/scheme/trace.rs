//! A record of what verification read and computed, for `countersign verify`. The server keeps none.

use std::cell::RefCell;

use jiff::Timestamp;

use crate::text;

#[derive(Default)]
pub(crate) struct Trace(RefCell<Vec<Note>>);

/// One line of the explanation. Values are already masked and made visible.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// What follows belongs to this variant of the scheme.
    Variant {
        name: String,
    },
    Field {
        name: String,
        value: String,
    },
    /// A member of a token's claims, as JSON.
    Claim {
        name: String,
        value: String,
    },
    /// A claim, or a value that the route pins, is not what it must be.
    Unexpected {
        name: String,
        found: String,
        wanted: String,
    },
    /// The timestamp field, as it was understood.
    Time(Timestamp),
    Step {
        name: String,
        value: String,
    },
    Message {
        value: String,
    },
}

/// Stands in for a secret, and for anything computed from one.
pub(crate) const MASK: &str = "<secret>";

/// The bytes that are kept from each end of a very long value. This is far more than a report shows,
/// so that a secret which reaches into the shown part is still whole when the report masks it.
const END: usize = 512 << 10;

/// `value` as a note holds it. A whole body could grow to four times its size, in each of many notes.
pub(super) fn shown(value: &[u8]) -> String {
    if value.len() <= 2 * END {
        return text::visible(value);
    }
    let (start, end) = (&value[..END], &value[value.len() - END..]);
    format!("{}{}{}", text::visible(start), Note::GAP, text::visible(end))
}

impl Note {
    /// Stands in for the middle of a very long value. Visible text has no line feed of its own.
    pub const GAP: char = '\n';
}

impl Trace {
    /// Adds a note, unless trying an earlier key has already produced it.
    pub(super) fn note(&self, note: Note) {
        let mut notes = self.0.borrow_mut();
        let mut current = notes.iter().rev().take_while(|n| !matches!(n, Note::Variant { .. }));
        if !current.any(|earlier| *earlier == note) {
            notes.push(note);
        }
    }

    pub fn into_notes(self) -> Vec<Note> {
        self.0.into_inner()
    }
}
