//! The places in a request that hold values.

use std::fmt;

use http::HeaderName;

use crate::scheme::json::Pointer;

/// Where one value stands in a request.
#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Location {
    Header(HeaderName),
    Parameter(Holder, String),
    Json(Pointer),
    /// The whole body, or under `each` one element, which is a string.
    Content,
    Claim(Pointer),
    /// A parameter in a token's own header.
    Protected(String),
}

/// A part of a request that holds named parameters.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Holder {
    Query,
    Form,
    Json,
    /// One of the other three, according to `params_body` and the request.
    Params,
}

/// How a variant reads bodies.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bodies {
    /// The kind of body that holds [`Holder::Params`].
    pub params: Option<Holder>,
    pub multipart: bool,
}

impl Holder {
    pub const NAMES: &[(&str, Self)] = &[
        ("query", Self::Query),
        ("form", Self::Form),
        ("json", Self::Json),
        ("params", Self::Params),
    ];
}

impl Location {
    pub fn header(name: &str) -> Result<Self, String> {
        header_name(name).map(Self::Header)
    }

    pub fn is_in_token(&self) -> bool {
        matches!(self, Self::Claim(_) | Self::Protected(_))
    }

    pub fn may_be_in_body(&self) -> bool {
        !self.is_in_token() && !matches!(self, Self::Header(_) | Self::Parameter(Holder::Query, _))
    }

    pub fn header_name(&self) -> Option<&[u8]> {
        if let Self::Header(name) = self { Some(name.as_ref()) } else { None }
    }

    /// The name of the parameter, or of the outermost JSON member, that holds this value.
    pub fn parameter_name(&self) -> Option<&[u8]> {
        match self {
            Self::Header(_) | Self::Content | Self::Claim(_) | Self::Protected(_) => None,
            Self::Parameter(_, name) => Some(name.as_bytes()),
            Self::Json(pointer) => pointer.0.first().map(String::as_bytes),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Header(name) => write!(f, "the `{name}` header"),
            Self::Parameter(_, name) => write!(f, "the `{name}` parameter"),
            Self::Json(pointer) => write!(f, "the JSON value `/{}`", pointer.0.join("/")),
            Self::Content => f.write_str("the body"),
            Self::Claim(pointer) => write!(f, "the `{}` claim", pointer.0.join("/")),
            Self::Protected(name) => write!(f, "the token's `{name}`"),
        }
    }
}

pub(super) fn header_name(name: &str) -> Result<HeaderName, String> {
    name.parse().map_err(|_| format!("{name:?} is not a header name"))
}
