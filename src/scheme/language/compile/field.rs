//! The values that a scheme reads from a request, such as its signature and its timestamp.

/// An index into a variant's fields. The first few mean something to the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Field(pub usize);

impl Field {
    pub const SIGNATURE: Self = Self(0);
    pub const TIMESTAMP: Self = Self(1);
    pub const EXPIRES: Self = Self(2);
    pub const ID: Self = Self(3);
    pub const NONCE: Self = Self(4);
    pub const KEY_ID: Self = Self(5);
    const NAMES: [&str; 6] = ["signature", "timestamp", "expires", "id", "nonce", "key_id"];

    /// Whether the field means nothing to the engine.
    pub fn is_the_schemes_own(self) -> bool {
        self.0 >= Self::NAMES.len()
    }
}

/// Numbers the fields of a variant while its patterns are compiled.
pub(crate) struct FieldNames {
    /// By [`Field`].
    pub all: Vec<String>,
    mentioned: Vec<Field>,
}

impl FieldNames {
    /// The fields that some pattern names.
    pub fn mentioned(&self) -> impl Iterator<Item = (Field, &str)> {
        self.mentioned.iter().map(|field| (*field, self.all[field.0].as_str()))
    }

    pub fn mention(&mut self, name: &str) -> Field {
        let field = Field(self.all.iter().position(|known| known == name).unwrap_or_else(|| {
            self.all.push(name.to_owned());
            self.all.len() - 1
        }));
        if !self.mentioned.contains(&field) {
            self.mentioned.push(field);
        }
        field
    }
}

impl Default for FieldNames {
    fn default() -> Self {
        Self { all: Field::NAMES.map(String::from).to_vec(), mentioned: Vec::new() }
    }
}
