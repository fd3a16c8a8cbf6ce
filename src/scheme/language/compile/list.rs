//! Parameter lists: a request's parameters, sorted and joined into one value.

use http::HeaderName;

use super::{
    field::Field,
    framing::Framing,
    location::{Holder, Location},
};
use crate::scheme::encoding::Escaping;

pub(crate) struct List {
    pub sources: Vec<Source>,
    /// What a name must start with to be in the list.
    pub prefix: String,
    /// The headers that are taken beside those with the prefix.
    pub include: Vec<HeaderName>,
    /// The field in which a request names its signed headers.
    pub named_by: Option<Field>,
    /// Whether percent-escapes are decoded.
    pub decode: bool,
    pub lower_names: bool,
    pub trim: bool,
    pub skip_empty: bool,
    pub values_only: bool,
    pub repeats: Repeats,
    pub escaping: Option<Escaping>,
    pub sort: Sort,
    pub pair: String,
    pub separator: String,
}

pub(crate) struct Source {
    pub place: Place,
    pub exclude: Vec<Vec<u8>>,
}

pub(crate) enum Place {
    Parameters(Holder),
    /// The items of one header.
    Header(Location, Framing),
    /// The headers of the request.
    Headers,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeats {
    Refuse,
    Keep,
    Unique,
    Join,
    JoinSorted,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sort {
    Name,
    NameOnly,
    NameInAnyCase,
    Words,
    Encoded,
    Pair,
    None,
}

impl List {
    pub fn holders(&self) -> impl Iterator<Item = Holder> {
        self.sources.iter().filter_map(|source| match source.place {
            Place::Parameters(holder) => Some(holder),
            Place::Header(..) | Place::Headers => None,
        })
    }

    /// Whether the list holds this header whenever a request has it.
    pub fn takes_header(&self, name: &HeaderName) -> bool {
        let text = name.as_str().as_bytes();
        let has_prefix = !self.prefix.is_empty() && text.starts_with(self.prefix.as_bytes());
        let takes =
            |source: &Source| matches!(source.place, Place::Headers) && !source.excludes(text);
        (has_prefix || self.include.contains(name)) && self.sources.iter().any(takes)
    }

    /// Whether the list leaves out parameters that the scheme does not name.
    pub fn is_partial(&self) -> bool {
        !self.prefix.is_empty()
    }

    /// Whether the list takes in the value at `location`, or for a header its named `item`.
    pub fn covers(&self, location: &Location, item: Option<&[u8]>) -> bool {
        if matches!(location, Location::Header(name) if self.takes_header(name)) {
            return true;
        }
        self.sources.iter().any(|source| {
            let name = match (&source.place, location) {
                (Place::Header(header, _), _) if header == location => item,
                (Place::Parameters(ours), Location::Parameter(holder, name)) if ours == holder => {
                    Some(name.as_bytes())
                }
                (Place::Parameters(Holder::Json), Location::Json(pointer)) => {
                    pointer.0.first().filter(|_| pointer.0.len() == 1).map(String::as_bytes)
                }
                _ => None,
            };
            name.is_some_and(|name| {
                name.starts_with(self.prefix.as_bytes()) && !source.excludes(name)
            })
        })
    }
}

impl Source {
    pub fn excludes(&self, name: &[u8]) -> bool {
        self.exclude.iter().any(|excluded| excluded == name)
    }
}
