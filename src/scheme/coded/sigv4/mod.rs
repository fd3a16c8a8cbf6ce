//! AWS Signature Version 4 and 4a, in the `Authorization` header or in a presigned query.
//!
//! The aws-sigv4 crate signs requests and derives keys. Verifying builds its own
//! [canonical request](canonical), because the crate keeps that private, reads a query as lossy
//! UTF-8 (so `%FE` and `%FF` would share a signature) and always signs `x-amz-date`.

mod canonical;
mod chunks;
mod claim;
mod endpoint;
mod error;
mod framing;
mod payload;
mod rules;
mod sign;
mod verify;
mod version;

use std::time::Duration;

use http::HeaderName;

use self::{
    payload::Payload,
    rules::{Given, Rules},
    version::{ECDSA, HMAC, Version},
};
use super::Settings;
use crate::{
    crypto::{self, Algorithm, Hash},
    refusal::{Reason, Refusal},
    scheme::{
        Context, Coverage, Direction, Draft, Engine, Entropy, Key, Material, MaterialKind, Origin,
        Reply, Request, StreamSigner, Usage, Verdict,
        coverage::Extent,
        keys::{Prepared, SESSION_TOKEN},
    },
};

const AMZ_DATE: HeaderName = HeaderName::from_static("x-amz-date");
const CONTENT_SHA256: HeaderName = HeaderName::from_static("x-amz-content-sha256");
const REGION_SET: HeaderName = HeaderName::from_static("x-amz-region-set");
const SECURITY_TOKEN: HeaderName = HeaderName::from_static("x-amz-security-token");

/// The parameters of a presigned request.
mod param {
    pub const ALGORITHM: &str = "X-Amz-Algorithm";
    pub const CREDENTIAL: &str = "X-Amz-Credential";
    pub const DATE: &str = "X-Amz-Date";
    pub const EXPIRES: &str = "X-Amz-Expires";
    pub const REGION_SET: &str = "X-Amz-Region-Set";
    pub const S3_SESSION_TOKEN: &str = "X-Amz-S3session-Token";
    pub const SECURITY_TOKEN: &str = "X-Amz-Security-Token";
    pub const SIGNED_HEADERS: &str = "X-Amz-SignedHeaders";
    pub const SIGNATURE: &str = "X-Amz-Signature";

    pub const ALL: &[&str] = &[
        ALGORITHM,
        CREDENTIAL,
        DATE,
        EXPIRES,
        REGION_SET,
        S3_SESSION_TOKEN,
        SECURITY_TOKEN,
        SIGNED_HEADERS,
        SIGNATURE,
    ];
}

pub(super) fn build(settings: Settings<'_>) -> Option<Box<dyn Engine>> {
    SigV4::read(settings, Version::V4, scope_word)
}

pub(super) fn build_v4a(settings: Settings<'_>) -> Option<Box<dyn Engine>> {
    SigV4::read(settings, Version::V4a, region_set)
}

struct SigV4(Given);

impl SigV4 {
    fn read(settings: Settings<'_>, version: Version, region: Parse) -> Option<Box<dyn Engine>> {
        // An option with a fault must not count as one that was left out.
        let optional = |name, parse: Parse| match settings.get(name) {
            Some(_) => settings.read(name, parse).map(Some),
            None => Some(None),
        };
        let (region, service) = (optional("region", region), optional("service", scope_word));
        // Only checked here. It belongs to the keys.
        settings.read(SESSION_TOKEN, check_token);
        Some(Box::new(Self(Given {
            version,
            normalize_path: settings.flag("normalize_path"),
            unsigned_payload: settings.flag("unsigned_payload").unwrap_or(false),
            region: region?,
            service: service?,
        })))
    }

    fn inbound(&self) -> Result<Rules<'_>, Refusal> {
        self.0.to_verify().map_err(|message| Reason::Internal.because(message))
    }

    fn outbound<T>(
        &self,
        origin: Origin<'_>,
        then: impl FnOnce(&Rules<'_>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let hostname = origin.hostname();
        then(&self.0.to_sign(&hostname).map_err(|message| Reason::Unsignable.because(message))?)
    }
}

impl Engine for SigV4 {
    fn algorithms(&self) -> Vec<Algorithm> {
        match self.0.version {
            Version::V4 => vec![HMAC],
            // The HMAC derives the key pair from the secret.
            Version::V4a => vec![HMAC, ECDSA],
        }
    }

    fn coverage(&self) -> Coverage {
        Coverage {
            body: if self.0.unsigned_payload { Extent::Nothing } else { Extent::Whole },
            unsigned_body: self.0.unsigned_payload,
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
        if material.kind != MaterialKind::Secret {
            return Err("the scheme takes `secret`, and derives its key pair from that".into());
        }
        str::from_utf8(&material.bytes).map_err(|_| "a secret access key is text")?;
        let key = crypto::Key::secret(HMAC, &material.bytes).map_err(|error| error.to_string())?;
        Ok(vec![Some(Prepared { key, secret: material.bytes.clone() })])
    }

    fn names_key(&self) -> bool {
        true
    }

    fn takes_aws_credentials(&self) -> bool {
        true
    }

    fn lets_sender_choose_headers(&self) -> bool {
        true
    }

    fn check_usage(&self, usage: Usage<'_>) -> Result<(), String> {
        match usage {
            Usage::Verify => self.0.to_verify().map(drop),
            Usage::Sign(Some(authority)) => {
                self.0.to_sign(&Origin { https: true, authority, prefix: "" }.hostname()).map(drop)
            }
            Usage::Sign(None) => Ok(()),
        }
    }

    fn vendor_refusal(&self, refusal: &Refusal, request_id: &str) -> Option<Reply> {
        match &self.0.service {
            Some(service) => rules::is_s3(service).then(|| error::for_s3(refusal, request_id)),
            None => Some(error::for_any_service(refusal, request_id)),
        }
    }

    fn screen(&self, head: &Request<'_>, cx: &Context<'_>) -> Result<(), Refusal> {
        verify::screen(&self.inbound()?, head, cx)
    }

    fn verify(&self, request: &Request<'_>, cx: &Context<'_>) -> Result<Verdict, Refusal> {
        verify::verify(&self.inbound()?, request, cx).map(Verdict::Verified)
    }

    fn sign(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        cx: &Context<'_>,
        _entropy: &Entropy,
    ) -> Result<(), Refusal> {
        self.outbound(draft.origin, |rules| sign::sign(rules, draft, key, cx))
    }

    fn can_stream(&self, head: &Request<'_>) -> bool {
        // With an unclear scope, signing gives a better reason than the body's size would.
        self.outbound(head.origin, |rules| Ok(rules.s3)).unwrap_or(true)
    }

    fn sign_stream(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        cx: &Context<'_>,
    ) -> Result<Option<Box<dyn StreamSigner>>, Refusal> {
        self.outbound(draft.origin, |rules| sign::sign_stream(rules, draft, key, cx))
    }

    fn ignores_body(&self, head: &Request<'_>, direction: Direction) -> bool {
        match direction {
            Direction::Inbound => {
                let payload = || self.inbound().and_then(|rules| Payload::inbound(&rules, head));
                self.0.unsigned_payload && matches!(payload(), Ok(Payload::Unsigned(_)))
            }
            Direction::Outbound => {
                let payload = self.outbound(head.origin, |rules| Payload::outbound(rules, head));
                matches!(payload, Ok(Payload::Unsigned(_) | Payload::Declared(_)))
            }
        }
    }
}

fn sha256_hex(bytes: &[u8]) -> String {
    hex::encode(Hash::Sha256.digest(&[bytes]))
}

type Parse = fn(&str) -> Result<String, &'static str>;

fn scope_word(text: &str) -> Result<String, &'static str> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let word = (!text.is_empty() && text.bytes().all(plain)).then(|| text.to_owned());
    word.ok_or("must be one word of letters, digits, `-`, `_` and `.`")
}

/// As `X-Amz-Region-Set` has it.
fn region_set(text: &str) -> Result<String, &'static str> {
    let regions: Vec<_> = text.split(',').map(str::trim).collect();
    let fits = |region: &&str| {
        *region == "*" || scope_word(region.strip_suffix('*').unwrap_or(region)).is_ok()
    };
    let set = regions.iter().all(fits).then(|| regions.join(","));
    set.ok_or("must be one region or a list of them, each of which may end in `*`")
}

fn check_token(text: &str) -> Result<(), &'static str> {
    let fits = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic());
    fits.then_some(()).ok_or("must be printable ASCII without spaces")
}
