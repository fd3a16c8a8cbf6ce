//! AWS Signature Version 4, in the `Authorization` header or in a presigned query.
//!
//! The aws-sigv4 crate signs requests and derives keys. Verifying builds its own
//! [canonical request](canonical), because the crate keeps that private, reads a query as lossy
//! UTF-8 (so `%FE` and `%FF` would share a signature) and always signs `x-amz-date`.

mod canonical;
mod chunks;
mod claim;
mod error;
mod framing;
mod payload;
mod sign;
mod verify;

use std::time::Duration;

use aws_sigv4::sign::v4::generate_signing_key;
use http::{HeaderName, header::AUTHORIZATION};
use jiff::Timestamp;

use self::payload::Payload;
use super::Settings;
use crate::{
    crypto::{self, Algorithm, Hash},
    refusal::{Reason, Refusal},
    scheme::{
        Context, Coverage, Direction, Draft, Engine, Entropy, Key, Material, Reply, Request,
        StreamSigner, Verdict,
        coverage::Extent,
        keys::{Prepared, SESSION_TOKEN},
    },
};

const ALGORITHM: &str = "AWS4-HMAC-SHA256";
const HMAC: Algorithm = Algorithm::Hmac(Hash::Sha256);
const TIME_FORMAT: &str = "%Y%m%dT%H%M%SZ";

const AMZ_DATE: HeaderName = HeaderName::from_static("x-amz-date");
const CONTENT_SHA256: HeaderName = HeaderName::from_static("x-amz-content-sha256");
const SECURITY_TOKEN: HeaderName = HeaderName::from_static("x-amz-security-token");

/// The parameters of a presigned request.
mod param {
    pub const ALGORITHM: &str = "X-Amz-Algorithm";
    pub const CREDENTIAL: &str = "X-Amz-Credential";
    pub const DATE: &str = "X-Amz-Date";
    pub const EXPIRES: &str = "X-Amz-Expires";
    pub const SECURITY_TOKEN: &str = "X-Amz-Security-Token";
    pub const SIGNED_HEADERS: &str = "X-Amz-SignedHeaders";
    pub const SIGNATURE: &str = "X-Amz-Signature";

    pub const ALL: [&str; 7] =
        [ALGORITHM, CREDENTIAL, DATE, EXPIRES, SECURITY_TOKEN, SIGNED_HEADERS, SIGNATURE];
}

/// The signing names under which S3's rules for paths and payloads hold.
const S3_SERVICES: &[&str] = &["s3", "s3-object-lambda", "s3-outposts", "s3express"];

pub(super) fn build(settings: Settings<'_>) -> Option<Box<dyn Engine>> {
    let region = settings.require("region", scope_word);
    let service = settings.require("service", scope_word);
    // Only checked here. It belongs to the keys.
    settings.read(SESSION_TOKEN, check_token);
    let s3 = service.as_deref().is_some_and(|service| S3_SERVICES.contains(&service));
    Some(Box::new(SigV4 {
        s3,
        normalize_path: settings.flag("normalize_path").unwrap_or(!s3),
        unsigned_payload: settings.flag("unsigned_payload").unwrap_or(false),
        region: region?,
        service: service?,
    }))
}

struct SigV4 {
    region: String,
    service: String,
    s3: bool,
    normalize_path: bool,
    unsigned_payload: bool,
}

/// A key for one day, region and service, at the time of one request.
struct Signer {
    key: crypto::Key,
    /// The time and the scope, which follow the first line of every string to sign.
    lines: String,
}

impl Engine for SigV4 {
    fn algorithms(&self) -> Vec<Algorithm> {
        vec![HMAC]
    }

    fn coverage(&self) -> Coverage {
        Coverage {
            body: if self.unsigned_payload { Extent::Nothing } else { Extent::Whole },
            unsigned_body: self.unsigned_payload,
            method: true,
            host: true,
            path: true,
            query: true,
            time: true,
            id: false,
            bound: false,
            ..Coverage::default()
        }
    }

    fn tolerance(&self) -> Option<Duration> {
        Some(Duration::from_mins(15))
    }

    fn prepare(&self, material: &Material) -> Result<Vec<Option<Prepared>>, String> {
        str::from_utf8(&material.bytes).map_err(|_| "a secret access key is text")?;
        let key = crypto::Key::secret(HMAC, &material.bytes).map_err(|error| error.to_string())?;
        Ok(vec![Some(Prepared { key, secret: material.bytes.clone() })])
    }

    fn names_key(&self) -> bool {
        true
    }

    fn lets_sender_choose_headers(&self) -> bool {
        true
    }

    fn vendor_refusal(&self, refusal: &Refusal, request_id: &str) -> Option<Reply> {
        self.s3.then(|| error::for_s3(refusal, request_id))
    }

    fn screen(&self, head: &Request<'_>, cx: &Context<'_>) -> Result<(), Refusal> {
        verify::screen(self, head, cx)
    }

    fn verify(&self, request: &Request<'_>, cx: &Context<'_>) -> Result<Verdict, Refusal> {
        verify::verify(self, request, cx).map(Verdict::Verified)
    }

    fn sign(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        cx: &Context<'_>,
        _entropy: &Entropy,
    ) -> Result<(), Refusal> {
        sign::sign(self, draft, key, cx)
    }

    fn can_stream(&self, head: &Request<'_>) -> bool {
        self.s3 && matches!(sign::payload(self, head), Ok(Payload::Hashed | Payload::Chunks { .. }))
    }

    fn sign_stream(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        cx: &Context<'_>,
    ) -> Result<Option<Box<dyn StreamSigner>>, Refusal> {
        sign::sign_stream(self, draft, key, cx)
    }

    fn ignores_body(&self, head: &Request<'_>, direction: Direction) -> bool {
        match direction {
            Direction::Inbound => {
                self.unsigned_payload
                    && matches!(self.inbound_payload(head), Ok(Payload::Unsigned(_)))
            }
            Direction::Outbound => {
                matches!(sign::payload(self, head), Ok(Payload::Unsigned(_) | Payload::Declared(_)))
            }
        }
    }
}

impl SigV4 {
    /// What the sender signed in place of the body.
    fn inbound_payload(&self, head: &Request<'_>) -> Result<Payload, Refusal> {
        let presigned = !head.headers.contains_key(AUTHORIZATION);
        let implied = if presigned && self.s3 { Payload::UNSIGNED } else { Payload::Hashed };
        Ok(Payload::declared(head)?.unwrap_or(implied))
    }

    fn scope(&self, time: Timestamp) -> String {
        format!("{}/{}/{}/aws4_request", time.strftime("%Y%m%d"), self.region, self.service)
    }

    fn time_and_scope(&self, time: Timestamp) -> String {
        format!("{}\n{}", time.strftime(TIME_FORMAT), self.scope(time))
    }

    fn signer(&self, key: &Key, time: Timestamp) -> Result<Signer, Refusal> {
        let day = time.try_into().map_err(|_| Reason::Internal)?;
        let derived = generate_signing_key(secret(key)?, day, &self.region, &self.service);
        let key = crypto::Key::secret(HMAC, derived.as_ref()).map_err(|_| Reason::Internal)?;
        Ok(Signer { key, lines: self.time_and_scope(time) })
    }
}

fn secret(key: &Key) -> Result<&str, Reason> {
    key.prepared(0).and_then(|key| str::from_utf8(&key.secret).ok()).ok_or(Reason::Internal)
}

fn sha256_hex(bytes: &[u8]) -> String {
    hex::encode(Hash::Sha256.digest(&[bytes]))
}

fn scope_word(text: &str) -> Result<String, &'static str> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let word = (!text.is_empty() && text.bytes().all(plain)).then(|| text.to_owned());
    word.ok_or("must be one word of letters, digits, `-`, `_` and `.`")
}

fn check_token(text: &str) -> Result<(), &'static str> {
    let fits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
    fits.then_some(()).ok_or("must be printable ASCII without spaces")
}
