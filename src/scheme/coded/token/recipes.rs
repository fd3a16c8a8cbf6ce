//! From a route's options to a login, for plain OAuth 2.0 and for each vendor.

use http::{HeaderName, HeaderValue, header::AUTHORIZATION};
use serde_json::{Map, json};

use super::{
    Token,
    account::{Accounts, GOOGLE_TOKEN_URL},
    answer::Member,
    assertion::{Assertion, Thumbprint},
    grant::{Grant, Params, Proof},
};
use crate::{
    crypto::{self, Algorithm},
    scheme::{Engine, coded::Settings},
};

type Built = Option<Box<dyn Engine>>;

const GOOGLE_SCOPE: &str = "https://www.googleapis.com/auth/cloud-platform";

pub(in crate::scheme::coded) fn oauth2(settings: Settings<'_>) -> Built {
    let proof = settings.read("client_auth", proof);
    let grant = if settings.get("grant") == Some("jwt_bearer") {
        let secret = settings.get("client_secret");
        let takes_secret = matches!(proof, Some(Proof::Basic | Proof::Form | Proof::Assertion));
        if proof == Some(Proof::PrivateKeyJwt) {
            settings
                .error("under the JWT bearer grant, the private key signs the grant alone".into());
        } else if takes_secret && secret.is_none() {
            settings.error("this `options.client_auth` needs `options.client_secret`".into());
        }
        let proof = proof.or(secret.map(|_| Proof::Basic));
        let secret = secret.unwrap_or_default().to_owned().into();
        Grant::JwtBearer(proof.map(|proof| (proof, secret)), params(settings))
    } else {
        if settings.get("client_secret").is_some() {
            settings
                .error("`options.client_secret` is for the JWT bearer grant; use `secret`".into());
        }
        client_credentials(settings, proof, Proof::Basic)
    };
    let named = [("iss", "issuer"), ("sub", "subject"), ("aud", "assertion_audience")];
    let assertion = Assertion {
        algorithm: settings.read("algorithm", |name| {
            let known = Algorithm::from_jose(name.as_bytes()).filter(|one| !one.is_symmetric());
            known.ok_or("must be an algorithm for a key pair, such as RS256")
        }),
        kid: settings.get("kid").map(String::from),
        is_standard: true,
        claims: given(settings, &named).chain(claims(settings)).collect(),
        // The shortest limit among well-known servers.
        lifetime: 60,
        ..Assertion::default()
    };
    let accounts = Accounts::InRoute(settings.require("token_url", url)?);
    finish(settings, accounts, grant, assertion, Member("access_token"))
}

pub(in crate::scheme::coded) fn google(settings: Settings<'_>) -> Built {
    let (claim, value, member) = match (settings.get("target_audience"), scope(settings)) {
        (None, scope) => ("scope", scope.unwrap_or(GOOGLE_SCOPE.into()), "access_token"),
        (Some(audience), None) => ("target_audience", audience.into(), "id_token"),
        (Some(_), Some(_)) => {
            settings.error("`options.scope` cannot stand beside `options.target_audience`".into());
            return None;
        }
    };
    // Google wants this audience at every address of its token server.
    let claims = [("aud".into(), GOOGLE_TOKEN_URL.into()), (claim.into(), value)];
    let assertion = Assertion {
        algorithm: Some(Algorithm::RsaPkcs1Sha256),
        claims: claims.into_iter().chain(given(settings, &[("sub", "subject")])).collect(),
        lifetime: 3600,
        ..Assertion::default()
    };
    let accounts = Accounts::InKeyFile(settings.read("token_url", url));
    finish(settings, accounts, Grant::JwtBearer(None, Params::new()), assertion, Member(member))
}

pub(in crate::scheme::coded) fn entra(settings: Settings<'_>) -> Built {
    let certificate = settings.read("certificate", |text| {
        let chain = crypto::certificates(text.as_bytes());
        chain.map(|chain| chain.first().map(|leaf| leaf.to_vec())).or(Err("must be a certificate"))
    });
    let assertion = Assertion {
        algorithm: Some(Algorithm::RsaPssSha256),
        thumbprint: Thumbprint::Always(certificate.flatten()),
        is_standard: true,
        lifetime: 600,
        ..Assertion::default()
    };
    let (authority, tenant) = (settings.require("authority", base), settings.get("tenant"));
    let own = format!("{}/{}/oauth2/v2.0/token", authority?, tenant?);
    let proof = settings.read("client_auth", proof);
    let grant = client_credentials(settings, proof, Proof::Form);
    let accounts = Accounts::InRoute(settings.read("token_url", url).unwrap_or(own));
    finish(settings, accounts, grant, assertion, Member("access_token"))
}

pub(in crate::scheme::coded) fn github(settings: Settings<'_>) -> Built {
    let mut body = Map::new();
    if settings.get("repositories").is_some() {
        body.insert("repositories".into(), items(settings, "repositories").collect());
    }
    if settings.get("permissions").is_some() {
        body.insert("permissions".into(), table(settings, "permissions").collect());
    }
    // GitHub takes none that ends more than ten minutes ahead of its own clock.
    let algorithm = Some(Algorithm::RsaPkcs1Sha256);
    let assertion = Assertion { algorithm, backdate: 60, lifetime: 600, ..Assertion::default() };
    let (api, installation) = (settings.require("api_url", base), settings.get("installation_id"));
    let own = format!("{}/app/installations/{}/access_tokens", api?, installation?);
    let grant = Grant::Installation(json!(body).to_string());
    let accounts = Accounts::InRoute(settings.read("token_url", url).unwrap_or(own));
    finish(settings, accounts, grant, assertion, Member("token"))
}

fn finish(
    settings: Settings<'_>,
    accounts: Accounts,
    grant: Grant,
    assertion: Assertion,
    member: Member,
) -> Built {
    let header = |name: &str| HeaderName::try_from(name).or(Err("must be a header's name"));
    let prefix = |text: &str| HeaderValue::try_from(text).and(Ok(text.to_owned()));
    let header = settings.read("header", header).unwrap_or(AUTHORIZATION);
    let usual = if header == AUTHORIZATION { "Bearer " } else { "" };
    let prefix = settings.read("prefix", |text| prefix(text).or(Err("must fit in a header")));
    let prefix = prefix.unwrap_or(usual.into());
    Some(Box::new(Token { accounts, grant, assertion, member, header, prefix }))
}

fn client_credentials(settings: Settings<'_>, chosen: Option<Proof>, usual: Proof) -> Grant {
    let (proof, or_private_key) = (chosen.unwrap_or(usual), chosen.is_none());
    Grant::ClientCredentials { proof, or_private_key, params: params(settings) }
}

fn params(settings: Settings<'_>) -> Params {
    let scope = scope(settings).map(|scope| ("scope".to_owned(), scope));
    let each = |name: &'static str| items(settings, name).map(move |v| (name.into(), v.into()));
    let named = scope.into_iter().chain(each("audience")).chain(each("resource"));
    named.chain(table(settings, "params")).collect()
}

fn claims(settings: Settings<'_>) -> Vec<(String, String)> {
    let claims = Vec::from_iter(table(settings, "claims"));
    for (place, (name, _)) in claims.iter().enumerate() {
        if ["exp", "iat", "nbf", "jti"].contains(&name.as_str()) {
            settings.error(format!("`options.claims` cannot set `{name}`, which is new each time"));
        } else if claims[..place].iter().any(|(earlier, _)| earlier == name) {
            settings.error("`options.claims` takes one string for each claim, and no list".into());
        }
    }
    claims
}

fn scope(settings: Settings<'_>) -> Option<String> {
    let words: Vec<_> = items(settings, "scope").collect();
    (!words.is_empty()).then(|| words.join(" "))
}

/// A claim for each of these options that is set.
fn given<'a>(
    settings: Settings<'a>,
    claims: &'a [(&str, &str)],
) -> impl Iterator<Item = (String, String)> {
    claims.iter().filter_map(move |(claim, option)| {
        Some(((*claim).to_owned(), settings.get(option)?.to_owned()))
    })
}

fn items<'a>(settings: Settings<'a>, option: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let items = settings.options.setting(option).ok().into_iter().flat_map(|one| &one.items.0);
    items.map(|item| item.as_str()).filter(|item| !item.is_empty())
}

fn table<'a>(
    settings: Settings<'a>,
    option: &str,
) -> impl Iterator<Item = (String, String)> + use<'a> {
    let pairs = items(settings, option).filter_map(|item| item.split_once('='));
    pairs.map(|(name, value)| (name.to_owned(), value.to_owned()))
}

fn proof(name: &str) -> Result<Proof, &'static str> {
    let found = Proof::NAMES.iter().find(|(known, _)| *known == name);
    found.map(|(_, proof)| *proof).ok_or("is not a known way to authenticate")
}

/// The config checks the rest, with the key's own address.
fn url(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned()).filter(|url| !url.is_empty()).ok_or("cannot be empty")
}

fn base(text: &str) -> Result<String, &'static str> {
    url(text.trim().trim_end_matches('/'))
}
