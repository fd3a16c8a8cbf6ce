//! What a request says about its own signature.

use std::time::Duration;

use http::header::{AUTHORIZATION, DATE};
use jiff::{Timestamp, civil::DateTime, fmt::rfc2822, tz::Offset};

use super::{AMZ_DATE, REGION_SET, param, rules::TIME_FORMAT, version::Version};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Request,
        params::{self, Param},
    },
};

/// A week, the longest that AWS lets a presigned request live.
const MAX_LIFETIME_SECONDS: u64 = 604_800;

pub(super) struct Claim<'a> {
    pub key_id: &'a str,
    pub scope: &'a str,
    /// Set for SigV4a only, whose scope has no region.
    pub region_set: Option<&'a str>,
    /// Names in order, joined by `;`.
    pub signed_headers: &'a str,
    pub signature: Vec<u8>,
    pub time: Timestamp,
    /// Set for a presigned request only.
    pub lifetime: Option<Duration>,
}

impl<'a> Claim<'a> {
    pub fn read(
        version: Version,
        request: &Request<'a>,
        query: &'a [Param<'_>],
    ) -> Result<Self, Refusal> {
        match (request.header(&AUTHORIZATION)?, params::single(query, param::SIGNATURE)?) {
            (Some(header), None) => Self::from_header(version, header, request),
            (None, Some(signature)) => Self::from_query(version, signature, query),
            (None, None) => Err(Reason::MissingSignature.into()),
            (Some(_), Some(_)) => Err(Reason::Ambiguous
                .because("the request has both `Authorization` and `X-Amz-Signature`")),
        }
    }

    pub fn header_names(&self) -> impl Iterator<Item = &'a str> + use<'a> {
        self.signed_headers.split(';')
    }

    pub fn signs(&self, header: &str) -> bool {
        self.header_names().any(|name| name == header)
    }

    fn from_header(
        version: Version,
        header: &'a [u8],
        request: &Request<'a>,
    ) -> Result<Self, Refusal> {
        let [credential, signed_headers, signature] = header_fields(version, header).ok_or_else(|| {
            Reason::MalformedSignature.because(format!(
                "`Authorization` is not {} with one each of Credential, SignedHeaders and Signature",
                version.algorithm()
            ))
        })?;
        let time = match request.header(&AMZ_DATE)? {
            Some(text) => parse_time(text),
            None => {
                let text = request.header(&DATE)?.ok_or_else(|| missing(param::DATE))?;
                parse_time(text).or(rfc2822::DateTimeParser::new().parse_timestamp(text).ok())
            }
        };
        let claim = Self::new(version, credential, signed_headers, signature.as_bytes(), time)?;
        let region_set = (version == Version::V4a).then(|| {
            let set = request.header(&REGION_SET)?.ok_or_else(|| missing(param::REGION_SET))?;
            str::from_utf8(set).map_err(|_| malformed(param::REGION_SET, "text"))
        });
        Ok(Self { region_set: region_set.transpose()?, ..claim })
    }

    fn from_query(
        version: Version,
        signature: &[u8],
        query: &'a [Param<'_>],
    ) -> Result<Self, Refusal> {
        let text = |name| {
            let value = params::single(query, name)?.ok_or_else(|| missing(name))?;
            str::from_utf8(value).map_err(|_| malformed(name, "text"))
        };
        if text(param::ALGORITHM)? != version.algorithm() {
            return Err(malformed(param::ALGORITHM, version.algorithm()));
        }
        let lifetime = Some(parse_lifetime(text(param::EXPIRES)?.as_bytes())?);
        let time = parse_time(text(param::DATE)?.as_bytes());
        let (credential, signed_headers) = (text(param::CREDENTIAL)?, text(param::SIGNED_HEADERS)?);
        let claim = Self::new(version, credential, signed_headers, signature, time)?;
        let region_set = (version == Version::V4a).then(|| text(param::REGION_SET)).transpose()?;
        Ok(Self { lifetime, region_set, ..claim })
    }

    fn new(
        version: Version,
        credential: &'a str,
        signed_headers: &'a str,
        signature: &[u8],
        time: Option<Timestamp>,
    ) -> Result<Self, Refusal> {
        let (scope_parts, signature_form) = match version {
            Version::V4 => (4, "the signature is not 64 hex digits"),
            Version::V4a => (3, "the signature is not up to 144 hex digits"),
        };
        // The scope is counted from the end: an id may hold slashes of its own.
        let slash = credential.rmatch_indices('/').nth(scope_parts - 1).filter(|(at, _)| *at > 0);
        let (at, _) = slash.ok_or_else(|| malformed("Credential", "a key id and a scope"))?;
        if !signed_headers.split(';').is_sorted_by(|a, b| a < b)
            || signed_headers.bytes().any(|byte| byte.is_ascii_uppercase())
        {
            return Err(malformed("SignedHeaders", "lower-case names in order, each once"));
        }
        let signature = version.read_signature(signature);
        Ok(Self {
            key_id: &credential[..at],
            scope: &credential[at + 1..],
            signed_headers,
            signature: signature
                .ok_or_else(|| Reason::MalformedSignature.because(signature_form))?,
            time: time.ok_or_else(|| malformed(param::DATE, "a time like 20150830T123600Z"))?,
            lifetime: None,
            region_set: None,
        })
    }
}

pub(super) fn parse_lifetime(text: &[u8]) -> Result<Duration, Refusal> {
    let seconds = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    let seconds = seconds.filter(|seconds| (1..=MAX_LIFETIME_SECONDS).contains(seconds));
    seconds.map(Duration::from_secs).ok_or_else(|| malformed(param::EXPIRES, "1 to 604800 seconds"))
}

/// The credential, the signed headers and the signature.
fn header_fields(version: Version, header: &[u8]) -> Option<[&str; 3]> {
    let list = str::from_utf8(header).ok()?.strip_prefix(version.algorithm())?.strip_prefix(' ')?;
    let field = |name| list.split(',').find_map(|field| field.trim().strip_prefix(name));
    let fields = [field("Credential=")?, field("SignedHeaders=")?, field("Signature=")?];
    (list.split(',').count() == fields.len()).then_some(fields)
}

/// Takes one spelling of each time, since the string to sign is made from the parsed value.
fn parse_time(text: &[u8]) -> Option<Timestamp> {
    let time = Offset::UTC.to_timestamp(DateTime::strptime(TIME_FORMAT, text).ok()?).ok()?;
    (time.strftime(TIME_FORMAT).to_string().as_bytes() == text).then_some(time)
}

fn missing(name: &str) -> Refusal {
    Reason::MissingField.because(format!("`{name}` is missing"))
}

fn malformed(name: &str, wanted: &str) -> Refusal {
    Reason::MalformedField.because(format!("`{name}` must be {wanted}"))
}
