//! The calls of one fetch: a login if one is needed, the call itself, and one step of discovery.

use std::time::Duration;

use bytes::Bytes;
use http::{Request, Response};
use jiff::Timestamp;
use serde::Deserialize;
use tokio::time::{Instant, timeout};
use zeroize::Zeroizing;

use super::freshness;
use crate::{
    config::KeySource,
    credentials::call,
    net::upstream::Client,
    scheme::{Answer, Call, Fault, Published},
};

/// The largest key set that is known to be served has about half of this.
const MAX_ANSWER: usize = 2 << 20;
/// For an access token whose server names no lifetime, and the most that one is kept.
const TOKEN_LIFETIMES: (u64, u64) = (300, 86_400);

pub(crate) struct Download {
    pub keys: Vec<Published>,
    /// How long they need not be asked for again.
    pub lifetime: Duration,
}

/// Keeps the access token from one fetch to the next, since servers ration those.
#[derive(Default)]
pub(crate) struct Downloader {
    access_token: Option<(Zeroizing<String>, Instant)>,
}

impl Downloader {
    /// Takes no longer than the source's timeout, and follows no redirect. A certificate must be valid
    /// `at` that time.
    pub async fn fetch(
        &mut self,
        client: &Client,
        source: &KeySource,
        name: &str,
        at: Timestamp,
    ) -> Result<Download, Fault> {
        let fetched =
            timeout(source.access.settings.timeout, self.download(client, source, name, at)).await;
        fetched.unwrap_or_else(|_| Err(failed("the server did not answer in time")))
    }

    async fn download(
        &mut self,
        client: &Client,
        source: &KeySource,
        name: &str,
        at: Timestamp,
    ) -> Result<Download, Fault> {
        let read = |answer: &Response<Bytes>| {
            let parts = (answer.status(), &**answer.body());
            source.fetch.read(name, parts, source.roots.as_deref(), at)
        };
        let token = self.log_in(client, source).await?;
        let mut answer = call(client, source, source.fetch.request(name, token)).await?;
        if answer.status() == http::StatusCode::UNAUTHORIZED {
            self.access_token = None;
        }
        let mut found = read(&answer)?;
        if let Answer::Elsewhere(address) = &found {
            answer = call(client, source, Call::get(address)).await?;
            found = read(&answer)?;
        }
        let Answer::Keys(keys) = found else {
            return Err(failed("the discovery document points to another"));
        };
        Ok(Download { keys, lifetime: freshness::lifetime(answer.headers(), Timestamp::now()) })
    }

    /// The access token; empty if the source needs none.
    async fn log_in(&mut self, client: &Client, source: &KeySource) -> Result<&str, Fault> {
        #[derive(Deserialize)]
        struct Grant {
            access_token: String,
            expires_in: Option<u64>,
        }
        self.access_token.take_if(|(_, end)| *end <= Instant::now());
        if let (Some(login), None) = (&source.fetch.login, &self.access_token) {
            let answer = call(client, source, login.request()).await?;
            let status = answer.status();
            let grant = serde_json::from_slice(answer.body()).ok().filter(|_| status.is_success());
            let Grant { access_token, expires_in } = grant.ok_or_else(|| {
                Fault::Failed(format!("the login gave {} and no access token", status.as_u16()))
            })?;
            let seconds = expires_in.unwrap_or(TOKEN_LIFETIMES.0).min(TOKEN_LIFETIMES.1);
            let end = Instant::now() + Duration::from_secs(seconds) * 9 / 10;
            self.access_token = Some((access_token.into(), end));
        }
        Ok(self.access_token.as_ref().map_or("", |(token, _)| token))
    }
}

/// Calls an address that a verified request has named, if that is on the provider's own server.
pub(crate) async fn visit(client: &Client, source: &KeySource, address: &str) -> Result<(), Fault> {
    let request = source.fetch.visit(address).ok_or(Fault::Unknown)?;
    match call(client, source, Some(request)).await?.status() {
        status if status.is_success() => Ok(()),
        status => Err(Fault::Failed(format!("the server answered {}", status.as_u16()))),
    }
}

/// `request` is in absolute form, or `None` if it could not be made.
async fn call(
    client: &Client,
    source: &KeySource,
    request: Option<Request<Bytes>>,
) -> Result<Response<Bytes>, Fault> {
    let request = request.ok_or_else(|| failed("the address or a header is not valid"))?;
    let endpoint = source.endpoint(request.uri());
    let endpoint = endpoint.map_err(|why| Fault::Failed(format!("the address {why}")))?;
    let patience = source.access.settings.timeout;
    call::once(client, &endpoint, request, patience, MAX_ANSWER).await.map_err(Fault::Failed)
}

fn failed(why: &str) -> Fault {
    Fault::Failed(why.into())
}
