//! Sorts the keys of a JSON text while it is read. A tree of its values could take 90 times its size.

use std::{borrow::Cow, cmp::Reverse, fmt};

use serde::{
    Deserialize, Serialize,
    de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor},
};

/// `json` without whitespace and with every object's keys in order. Of a repeated key the last stays.
pub(super) fn sorted(json: &str) -> Option<String> {
    let mut out = Vec::with_capacity(json.len());
    Writer(&mut out).deserialize(&mut serde_json::Deserializer::from_str(json)).ok()?;
    String::from_utf8(out).ok()
}

/// Appends the value that it visits. The parser bounds the depth.
struct Writer<'o>(&'o mut Vec<u8>);

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

impl Writer<'_> {
    fn scalar<E: de::Error>(self, value: impl Serialize) -> Result<(), E> {
        serde_json::to_writer(self.0, &value).map_err(E::custom)
    }

    /// Each element has been written with a comma after it.
    fn close(self, bracket: u8) {
        self.0.pop_if(|last| *last == b',');
        self.0.push(bracket);
    }
}

impl<'a> DeserializeSeed<'a> for Writer<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'a> Visitor<'a> for Writer<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.scalar(())
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut elements: A) -> Result<(), A::Error> {
        self.0.push(b'[');
        while elements.next_element_seed(Writer(self.0))?.is_some() {
            self.0.push(b',');
        }
        self.close(b']');
        Ok(())
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<(), A::Error> {
        let (mut values, mut members) = (Vec::new(), Vec::new());
        while let Some(Key(key)) = map.next_key()? {
            let start = values.len();
            map.next_value_seed(Writer(&mut values))?;
            members.push((key, start..values.len()));
        }
        members
            .sort_unstable_by(|a, b| (&a.0, Reverse(a.1.start)).cmp(&(&b.0, Reverse(b.1.start))));
        members.dedup_by(|a, b| a.0 == b.0);
        self.0.push(b'{');
        for (key, value) in members {
            Writer(self.0).scalar(key)?;
            self.0.push(b':');
            self.0.extend_from_slice(&values[value]);
            self.0.push(b',');
        }
        self.close(b'}');
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;

    #[test]
    fn the_text_is_that_of_a_sorted_tree() {
        let json = r#"{"b": [1.50, -1, {"z": ",", "\u0061": null}, [], {}], "é": true, "a": 1,
            "a\"": 18446744073709551616, "a": "\u00e9\n"}"#;
        let mut tree: Value = serde_json::from_str(json).unwrap();
        tree.sort_all_objects();
        assert_eq!(sorted(json), Some(tree.to_string()));
        assert_eq!(sorted(&("[".repeat(1000) + &"]".repeat(1000))), None);
    }
}
