//! The nonce that signing makes.

use crate::document::Table;

#[derive(Clone, Copy)]
pub(crate) enum Nonce {
    /// So many letters and digits.
    Random(usize),
    /// The time since 1970, in units of so many nanoseconds, for a vendor that wants nonces to rise.
    Time(i128),
}

impl Nonce {
    pub fn compile(table: &Table<'_>) -> Self {
        let length = table.read("nonce_length", |item| item.count(8..=256));
        let random = Self::Random(length.unwrap_or(32));
        let formats = [
            ("random", random),
            ("unix-ms", Self::Time(1_000_000)),
            ("unix-us", Self::Time(1_000)),
            ("unix-ns", Self::Time(1)),
        ];
        table.read("nonce_format", |item| item.choice(&formats)).unwrap_or(random)
    }
}
