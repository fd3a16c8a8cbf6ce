//! One fetch of credentials, from whichever issuer.

use std::time::Duration;

use http::header::RETRY_AFTER;
use jiff::Timestamp;

use super::aws;
use crate::{
    config::{Access, CredentialSource, Issuer},
    credentials::call,
    crypto,
    net::upstream::Client,
    scheme::{Entropy, Issued, KeySet, Scheme, signing_key},
};

/// A token is small, but GitHub describes beside it each repository that it is limited to.
const MAX_ANSWER: usize = 4 << 20;

pub(crate) struct FetchError {
    /// For the operator. It holds no secret.
    pub why: String,
    /// How long the server has asked to be left alone.
    pub(super) retry_after: Duration,
}

/// Fetches for one source, time after time.
#[derive(Default)]
pub(crate) struct Fetcher {
    aws: aws::Chain,
}

impl Fetcher {
    pub async fn fetch(
        &self,
        client: &Client,
        source: &CredentialSource,
    ) -> Result<Issued, FetchError> {
        match &source.issuer {
            Issuer::Aws(settings) => Ok(self.aws.fetch(client, &source.access, settings).await?),
            Issuer::Login(scheme, keys) => log_in(client, &source.access, scheme, keys).await,
        }
    }
}

async fn log_in(
    client: &Client,
    access: &Access,
    scheme: &Scheme,
    keys: &KeySet,
) -> Result<Issued, FetchError> {
    let login = scheme.login().ok_or("the scheme has no login")?;
    let key = signing_key(keys, Timestamp::now()).or(Err("no key of the route is usable"))?;
    let entropy = Entropy(crypto::random().map_err(|error| error.to_string())?);
    let request = login.request(key, Timestamp::now(), &entropy)?;
    // The config has checked that this is HTTPS, or on loopback.
    let endpoint = access.endpoint(request.uri())?;
    let answer = call::once(client, &endpoint, request, access.settings.timeout, MAX_ANSWER).await;
    let answer = answer.map_err(|why| format!("no answer from the token server: {why}"))?;
    login.read(&answer, key, Timestamp::now()).map_err(|why| {
        let seconds = answer.headers().get(RETRY_AFTER).and_then(|v| v.to_str().ok()?.parse().ok());
        FetchError { why, retry_after: Duration::from_secs(seconds.unwrap_or(0)) }
    })
}

impl<T: Into<String>> From<T> for FetchError {
    fn from(why: T) -> Self {
        Self { why: why.into(), retry_after: Duration::ZERO }
    }
}
