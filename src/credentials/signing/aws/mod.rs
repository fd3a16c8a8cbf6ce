//! AWS credentials, from the SDK's chain.
//!
//! The chain is built anew for each fetch, so that it reads its files again and keeps nothing. Its
//! calls go through the gateway's own [client](relay), with that client's bounds and proxy.

mod relay;
mod trouble;

use std::{
    env,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use aws_config::{
    BehaviorVersion, Region, SdkConfig,
    environment::{EnvironmentVariableCredentialsProvider, EnvironmentVariableRegionProvider},
    meta::region::RegionProviderChain,
    profile::{ProfileFileCredentialsProvider, ProfileFileRegionProvider},
    provider_config::ProviderConfig,
    retry::RetryConfig,
    sts::AssumeRoleProvider,
};
use aws_credential_types::{
    Credentials,
    provider::{self, ProvideCredentials, error::CredentialsError},
};
use aws_smithy_runtime_api::client::http::SharedHttpClient;
use tokio::{task::JoinSet, time::timeout};

use self::relay::Relay;
use crate::{
    config::{Access, AwsSettings},
    net::upstream::Client,
    scheme::Issued,
};

/// For the whole chain, which may make several calls and wait for a `credential_process`.
const PATIENCE: Duration = Duration::from_mins(1);

/// What one source remembers between fetches.
#[derive(Clone, Default)]
pub(super) struct Chain {
    /// Once a profile has given credentials, no later source is asked. Otherwise a file that is
    /// being rewritten would turn the route into the instance's role.
    has_profile: Arc<AtomicBool>,
}

impl Chain {
    pub async fn fetch(
        &self,
        client: &Client,
        access: &Access,
        settings: &AwsSettings,
    ) -> Result<Issued, String> {
        let (mut relay, http) = Relay::new(client, access);
        // In a task, so that a panic of the SDK's is a failed fetch. Dropping the set ends the task.
        let mut task = JoinSet::new();
        task.spawn(self.clone().resolve(settings.clone(), http));
        let outcome = tokio::select! {
            outcome = timeout(PATIENCE, task.join_next()) => outcome,
            never = relay.serve() => match never {},
        };
        match outcome.or(Err("the AWS chain took more than a minute"))? {
            Some(Ok(Ok(credentials))) => issued(&credentials),
            Some(Ok(Err(error))) => Err(trouble::describe(&error, relay.last_call)),
            Some(Err(_)) | None => Err("the AWS SDK gave up; check its variables and files".into()),
        }
    }

    async fn resolve(self, settings: AwsSettings, http: SharedHttpClient) -> provider::Result {
        // The schedule does the retrying.
        let mut loader = aws_config::defaults(BehaviorVersion::latest())
            .http_client(http)
            .retry_config(RetryConfig::disabled())
            .region(region(&settings).await);
        if let Some(profile) = &settings.profile {
            loader = loader.profile_name(profile);
        }
        let sdk = loader.load().await;
        let own = self.own_credentials(&sdk, settings.profile.as_deref()).await?;

        let Some(role_arn) = settings.role_arn else { return Ok(own) };
        let name = settings.session_name.or_else(|| env::var("AWS_ROLE_SESSION_NAME").ok());
        let name = name.unwrap_or("countersign".into());
        let mut role = AssumeRoleProvider::builder(role_arn).configure(&sdk).session_name(name);
        if let Some(external_id) = settings.external_id {
            role = role.external_id(external_id);
        }
        if let Some(duration) = settings.duration {
            role = role.session_length(duration);
        }
        role.build_from_provider(own).await.provide_credentials().await
    }

    /// In the SDK's order. A profile that the route names is the only source, as under the CLI's
    /// `--profile`.
    async fn own_credentials(&self, sdk: &SdkConfig, profile: Option<&str>) -> provider::Result {
        let environment = EnvironmentVariableCredentialsProvider::new();
        if profile.is_none()
            && let Ok(credentials) = environment.provide_credentials().await
        {
            return Ok(credentials);
        }
        let is_only_source = profile.is_some() || self.has_profile.load(Relaxed);
        match from_profile(sdk, profile).await {
            Err(CredentialsError::CredentialsNotLoaded(_)) if is_only_source => {
                Err(CredentialsError::invalid_configuration("the profile has no credentials"))
            }
            Err(none @ CredentialsError::CredentialsNotLoaded(_)) => {
                sdk.credentials_provider().ok_or(none)?.provide_credentials().await
            }
            outcome => outcome.inspect(|_| self.has_profile.store(true, Relaxed)),
        }
    }
}

async fn from_profile(sdk: &SdkConfig, name: Option<&str>) -> provider::Result {
    let config = ProviderConfig::without_region()
        .with_http_client(sdk.http_client().ok_or_else(CredentialsError::not_loaded_no_source)?)
        .with_retry_config(RetryConfig::disabled())
        .with_region(sdk.region().cloned())
        .with_use_fips(sdk.use_fips())
        .with_use_dual_stack(sdk.use_dual_stack());
    let mut provider = ProfileFileCredentialsProvider::builder().configure(&config);
    if let Some(name) = name {
        provider = provider.profile_name(name);
    }
    provider.build().provide_credentials().await
}

/// Where STS is called. The SDK would go on to ask the metadata service, and then fail without one.
async fn region(settings: &AwsSettings) -> Option<Region> {
    let mut profile = ProfileFileRegionProvider::builder();
    if let Some(name) = &settings.profile {
        profile = profile.profile_name(name);
    }
    let last = match settings.role_arn.as_ref().and_then(|arn| arn.split(':').nth(1)) {
        Some("aws-cn") => "cn-north-1",
        Some("aws-us-gov") => "us-gov-west-1",
        _ => "us-east-1",
    };
    RegionProviderChain::first_try(settings.region.clone().map(Region::new))
        .or_else(EnvironmentVariableRegionProvider::new())
        .or_else(profile.build())
        .or_else(last)
        .region()
        .await
}

fn issued(credentials: &Credentials) -> Result<Issued, String> {
    let (id, secret) = (credentials.access_key_id(), credentials.secret_access_key());
    let token = credentials.session_token().filter(|token| !token.is_empty());
    let is_word = |text: &str| !text.is_empty() && text.bytes().all(|b| b.is_ascii_graphic());
    if !is_word(id) || secret.is_empty() || !token.is_none_or(is_word) {
        return Err("the AWS chain gave credentials that do not fit in a request".into());
    }
    let lifetime = credentials.expiry().map(|end| end.duration_since(SystemTime::now()));
    Ok(Issued {
        id: Some(id.to_owned()),
        secret: secret.to_owned().into(),
        session_token: token.map(|token| token.to_owned().into()),
        lifetime: lifetime
            .transpose()
            .or(Err("the AWS chain gave credentials that have expired"))?,
    })
}
