//! The request for a token.

use base64::{Engine, prelude::BASE64_STANDARD};
use bytes::Bytes;
use http::{
    Request,
    header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE},
};
use zeroize::Zeroizing;

use super::account::Account;
use crate::scheme::{MaterialKind, encoding::Escaping};

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// Form parameters. They replace the usual ones of the same name.
pub(super) type Params = Vec<(String, String)>;

pub(super) enum Grant {
    /// RFC 6749 §4.4. Unless the route has chosen the proof, a private key may take a secret's place.
    ClientCredentials { proof: Proof, or_private_key: bool, params: Params },
    /// RFC 7523 §2.1. Some servers want the client's secret too.
    JwtBearer(Option<(Proof, Zeroizing<String>)>, Params),
    /// GitHub's: the assertion is a bearer token, and this JSON narrows what is asked for.
    Installation(String),
}

/// How a client proves itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Proof {
    Basic,
    Form,
    /// The secret is an assertion that something else has made, such as Kubernetes.
    Assertion,
    PrivateKeyJwt,
    /// RFC 8705 §2.
    Certificate,
}

/// The request's parts that hold credentials.
#[derive(Default)]
struct Credentials<'a> {
    form: Vec<(&'a str, &'a [u8])>,
    authorization: Option<String>,
}

impl Proof {
    pub const NAMES: &[(&str, Self)] = &[
        ("basic", Self::Basic),
        ("form", Self::Form),
        ("assertion", Self::Assertion),
        ("private_key_jwt", Self::PrivateKeyJwt),
        ("certificate", Self::Certificate),
    ];

    fn add<'a>(self, to: &mut Credentials<'a>, id: &'a str, secret: &'a [u8]) {
        let id = id.as_bytes();
        match self {
            Self::Basic => {
                // RFC 6749 §2.3.1: both are escaped first.
                let pair = [id, secret].map(|part| Escaping::Rfc3986.encode(part)).join(&b':');
                to.authorization = Some(format!("Basic {}", BASE64_STANDARD.encode(pair)));
            }
            Self::Form => to.form.extend([("client_id", id), ("client_secret", secret)]),
            Self::Assertion | Self::PrivateKeyJwt => to.form.extend([
                ("client_id", id),
                ("client_assertion_type", ASSERTION_TYPE.as_bytes()),
                ("client_assertion", secret),
            ]),
            Self::Certificate => to.form.push(("client_id", id)),
        }
    }
}

impl Grant {
    pub fn takes(&self, kind: MaterialKind) -> bool {
        let signs = match self {
            Self::ClientCredentials { or_private_key: true, .. } => return true,
            Self::ClientCredentials { proof, .. } => *proof == Proof::PrivateKeyJwt,
            Self::JwtBearer(..) | Self::Installation(_) => true,
        };
        signs == (kind == MaterialKind::Private)
    }

    /// How the route's key proves the client, where that is its purpose.
    pub fn proof_of_key(&self) -> Option<Proof> {
        let Self::ClientCredentials { proof, .. } = self else { return None };
        Some(*proof)
    }

    /// What it sends beside the route's key, and could be a secret.
    pub fn secrets(&self) -> Vec<&[u8]> {
        let (client, params) = match self {
            Self::ClientCredentials { params, .. } => (&None, params),
            Self::JwtBearer(client, params) => (client, params),
            Self::Installation(_) => return Vec::new(),
        };
        // A short one, such as a scope, may be a part of an error's code by chance.
        let values = params.iter().map(|(_, value)| value.as_bytes()).filter(|v| v.len() >= 8);
        client.iter().map(|(_, secret)| secret.as_bytes()).chain(values).collect()
    }

    /// With a private key there is an `assertion`, and `secret` is not sent.
    pub fn request(
        &self,
        account: &Account,
        secret: &[u8],
        assertion: Option<&str>,
    ) -> Result<Request<Bytes>, String> {
        let mut credentials = Credentials::default();
        let (kind, body) = match (self, assertion) {
            (Self::ClientCredentials { proof, params, .. }, _) => {
                credentials.form.push(("grant_type", b"client_credentials"));
                let (proof, secret) = match assertion {
                    Some(assertion) => (Proof::PrivateKeyJwt, assertion.as_bytes()),
                    None => (*proof, secret),
                };
                proof.add(&mut credentials, &account.id, secret);
                form(&credentials.form, params)
            }
            (Self::JwtBearer(client, params), Some(assertion)) => {
                credentials.form.push(("grant_type", JWT_BEARER.as_bytes()));
                credentials.form.push(("assertion", assertion.as_bytes()));
                if let Some((proof, secret)) = client {
                    proof.add(&mut credentials, &account.id, secret.as_bytes());
                }
                form(&credentials.form, params)
            }
            (Self::Installation(json), Some(assertion)) => {
                credentials.authorization = Some(format!("Bearer {assertion}"));
                ("application/json", json.clone().into())
            }
            (_, None) => return Err("the scheme takes a private key".into()),
        };
        let mut request = Request::post(&account.url)
            .header(ACCEPT, "application/json")
            .header(CONTENT_TYPE, kind);
        if let Some(authorization) = credentials.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        request.body(body).or(Err("the token's address is not valid".into()))
    }
}

/// The content type and the body.
fn form(usual: &[(&str, &[u8])], params: &Params) -> (&'static str, Bytes) {
    let usual = usual.iter().copied().filter(|(name, _)| params.iter().all(|(own, _)| own != name));
    let pairs = usual.chain(params.iter().map(|(name, value)| (name.as_str(), value.as_bytes())));
    let pair = |(name, value): (&str, &[u8])| {
        [name.as_bytes(), value].map(|part| Escaping::Form.encode(part)).join(&b'=')
    };
    ("application/x-www-form-urlencoded", pairs.map(pair).collect::<Vec<_>>().join(&b'&').into())
}
