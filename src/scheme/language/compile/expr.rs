//! Compiled expressions.

use std::sync::Arc;

use http::HeaderName;
use zeroize::Zeroizing;

use super::{
    field::Field,
    list::List,
    location::{Holder, Location},
};
use crate::{
    crypto::Hash,
    scheme::encoding::{Encoding, Escaping},
};

#[derive(Clone)]
pub(crate) enum Expr {
    /// An option that the route did not set.
    Absent,
    Literal(Vec<u8>),
    SecretOption(Zeroizing<Vec<u8>>),
    Secret,
    Part(Part),
    Field(Field),
    Lookup(Location),
    List(Arc<List>),
    Call(Function, Vec<Expr>),
}

/// A part of the request that has a name of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    Body,
    Method,
    Url,
    UrlScheme,
    Host,
    Hostname,
    Port,
    Target,
    Path,
    Query,
    IsForm,
    IsMultipart,
    /// The first part of a token, as it is written.
    TokenHeader,
    TokenPayload,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Function {
    Concat,
    Join,
    Or,
    And,
    Not,
    Eq,
    Optional,
    Hash(Hash),
    Hmac(Hash),
    Crc32,
    Encode(Encoding),
    Escape(Escaping),
    DecodeEscapes,
    Lower,
    Upper,
    Trim,
    JsonString,
    JsonAt,
    JsonEach,
    CompactJson,
    After,
    WithoutEnd,
    Part,
    Sorted,
    ListedHeaders,
    First,
    FormatUnix,
    WithoutParameter,
}

impl Expr {
    /// Whether `test` holds for this expression or any inside it.
    pub fn any(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || matches!(self, Self::Call(_, args) if args.iter().any(|arg| arg.any(test)))
    }

    pub fn is_secret(&self) -> bool {
        self.any(&|expr| matches!(expr, Self::Secret | Self::SecretOption(_)))
    }

    /// Whether the value could depend on the request.
    pub fn reads_request(&self) -> bool {
        self.any(&|expr| {
            matches!(expr, Self::Part(_) | Self::Field(_) | Self::Lookup(_) | Self::List(_))
        })
    }

    /// Whether the value depends on nothing in the request but its method.
    pub fn reads_only_the_method(&self) -> bool {
        match self {
            Self::Call(Function::ListedHeaders, _) => false,
            Self::Call(_, args) => args.iter().all(Self::reads_only_the_method),
            _ => matches!(self, Self::Part(Part::Method)) || !self.reads_request(),
        }
    }

    /// Whether the value could depend on the body.
    pub fn reads_body(&self) -> bool {
        self.any(&|expr| match expr {
            Self::Lookup(location) => location.may_be_in_body(),
            Self::List(list) => list.holders().any(|holder| holder != Holder::Query),
            Self::Part(Part::Body) => true,
            _ => false,
        })
    }

    /// Whether the value could depend on this header.
    pub fn reads_header(&self, name: &HeaderName) -> bool {
        self.any(&|expr| match expr {
            Self::Lookup(Location::Header(ours)) => ours == name,
            Self::List(list) => list.takes_header(name),
            _ => false,
        })
    }

    pub fn size(&self) -> usize {
        match self {
            Self::Call(_, args) => 1 + args.iter().map(Self::size).sum::<usize>(),
            _ => 1,
        }
    }
}

impl Part {
    pub const NAMES: &[(&str, Self)] = &[
        ("body", Self::Body),
        ("method", Self::Method),
        ("url", Self::Url),
        ("url_scheme", Self::UrlScheme),
        ("host", Self::Host),
        ("hostname", Self::Hostname),
        ("port", Self::Port),
        ("target", Self::Target),
        ("path", Self::Path),
        ("query", Self::Query),
    ];
}

impl Function {
    /// Each function with the number of its arguments; `None` is one or more.
    pub const NAMES: &[(&str, Self, Option<usize>)] = &[
        ("concat", Self::Concat, None),
        ("join", Self::Join, None),
        ("or", Self::Or, None),
        ("and", Self::And, None),
        ("not", Self::Not, Some(1)),
        ("eq", Self::Eq, Some(2)),
        ("optional", Self::Optional, Some(1)),
        ("crc32", Self::Crc32, Some(1)),
        ("md5", Self::Hash(Hash::Md5), Some(1)),
        ("sha1", Self::Hash(Hash::Sha1), Some(1)),
        ("sha256", Self::Hash(Hash::Sha256), Some(1)),
        ("sha384", Self::Hash(Hash::Sha384), Some(1)),
        ("sha512", Self::Hash(Hash::Sha512), Some(1)),
        ("hmac_sha1", Self::Hmac(Hash::Sha1), Some(2)),
        ("hmac_sha256", Self::Hmac(Hash::Sha256), Some(2)),
        ("hmac_sha384", Self::Hmac(Hash::Sha384), Some(2)),
        ("hmac_sha512", Self::Hmac(Hash::Sha512), Some(2)),
        ("hex", Self::Encode(Encoding::Hex), Some(1)),
        ("base64", Self::Encode(Encoding::Base64), Some(1)),
        ("base64url", Self::Encode(Encoding::Base64Url), Some(1)),
        ("encode_rfc3986", Self::Escape(Escaping::Rfc3986), Some(1)),
        ("encode_form", Self::Escape(Escaping::Form), Some(1)),
        ("encode_component", Self::Escape(Escaping::Component), Some(1)),
        ("encode_php", Self::Escape(Escaping::Php), Some(1)),
        ("decode_escapes", Self::DecodeEscapes, Some(2)),
        ("lower", Self::Lower, Some(1)),
        ("upper", Self::Upper, Some(1)),
        ("trim", Self::Trim, Some(1)),
        ("json_string", Self::JsonString, Some(1)),
        ("json_at", Self::JsonAt, Some(2)),
        ("json_each", Self::JsonEach, Some(3)),
        ("compact_json", Self::CompactJson, Some(1)),
        ("after", Self::After, Some(2)),
        ("without_end", Self::WithoutEnd, Some(2)),
        ("part", Self::Part, Some(3)),
        ("sorted", Self::Sorted, None),
        ("listed_headers", Self::ListedHeaders, None),
        ("first", Self::First, Some(2)),
        ("format_unix", Self::FormatUnix, Some(2)),
        ("without_parameter", Self::WithoutParameter, Some(2)),
    ];
}
