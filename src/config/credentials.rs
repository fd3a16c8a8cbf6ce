//! Where an outbound route's credentials come from, if they are not in the config.

use std::{ops::RangeInclusive, sync::Arc, time::Duration};

use rustls::{ClientConfig, pki_types::CertificateDer};

use super::{
    Loader,
    fetch::{self, Access},
    refuse_keys,
    sources::Sources,
    tls::{self, ClientTls},
};
use crate::{
    document::{Item, Table, Value},
    scheme::{Key, KeySet, Login, Scheme},
};

pub(crate) struct CredentialSource {
    pub issuer: Issuer,
    pub access: Access,
    /// What it is called in logs and metrics.
    pub label: String,
    /// A server may bind its tokens to this (RFC 8705 §3).
    certificate: Option<CertificateDer<'static>>,
    trust: Trust,
}

/// The roots that vouch for its servers.
#[derive(PartialEq, Eq)]
struct Trust {
    own: Vec<CertificateDer<'static>>,
    and_the_systems: bool,
}

pub(crate) enum Issuer {
    Aws(AwsSettings),
    /// A token server, which the scheme's login calls with the first usable key.
    Login(Arc<Scheme>, Arc<KeySet>),
}

/// What a route adds to the AWS SDK's own settings.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct AwsSettings {
    pub profile: Option<String>,
    pub role_arn: Option<String>,
    pub external_id: Option<String>,
    pub session_name: Option<String>,
    pub duration: Option<Duration>,
    /// Of the STS that is called.
    pub region: Option<String>,
}

impl CredentialSource {
    /// `Some(None)` for a route that signs with its own `keys`.
    pub(super) fn read(
        route: &Table<'_>,
        (scheme, keys): (&Arc<Scheme>, &Arc<KeySet>),
        client_tls: ClientTls<'_>,
        loader: &mut Loader<'_>,
    ) -> Option<Option<Self>> {
        let at = route.get("options").unwrap_or(route.item);
        let (issuer, label) = match (route.get("credentials"), scheme.login()) {
            (Some(item), _) if !scheme.takes_aws_credentials() => {
                return item.fail("goes only with AWS Signature Version 4, as in `aws-sigv4`");
            }
            (Some(item), _) => {
                if at.node.get("session_token").is_some() {
                    at.error(
                        "`session_token` cannot stand beside `credentials`, which bring their own",
                    );
                }
                let aws = AwsSettings::read(item, loader.sources)?;
                let label = aws.label();
                (Issuer::Aws(aws), label)
            }
            (None, Some(login)) => {
                if login.needs_certificate() && client_tls.certificate.is_none() {
                    at.error("this `client_auth` needs `client_cert` on the route");
                }
                let checked = |key: &Key| {
                    let url = login.address(key)?;
                    fetch::parse(&url).map_err(|why| format!("the token's address {why}"))?;
                    Ok::<_, String>(fetch::label(&url))
                };
                let labels = keys.iter().map(|key| at.check(checked(key)));
                let label = labels.collect::<Option<Vec<_>>>()?.into_iter().next()?;
                (Issuer::Login(scheme.clone(), keys.clone()), label)
            }
            (None, None) => {
                refuse_keys(
                    route,
                    &["token_ca"],
                    "means nothing, since the route fetches no credentials",
                );
                return Some(None);
            }
        };
        let (trust, client) = Trust::read(route, client_tls, loader)?;
        let (client, certificate) = client_tls.with_certificate(client, loader.sources)?;
        Some(Some(Self {
            issuer,
            access: Access::new(&loader.fetch, client),
            label,
            certificate,
            trust,
        }))
    }

    /// Whether the credentials of one serve the other, and either may fetch them.
    pub fn is_same(&self, other: &Self) -> bool {
        let is_same_issuer = match (&self.issuer, &other.issuer) {
            (Issuer::Aws(ours), Issuer::Aws(theirs)) => ours == theirs,
            (Issuer::Login(scheme, ours), Issuer::Login(other_scheme, theirs)) => {
                let is_passing = scheme.login().is_some_and(Login::has_passing_secret);
                let is_same = |(a, b): (&Arc<Key>, &Arc<Key>)| {
                    (&a.id, a.validity) == (&b.id, b.validity)
                        && (is_passing || a.material == b.material)
                };
                scheme.is_set_up_like(other_scheme)
                    && ours.len() == theirs.len()
                    && ours.iter().zip(theirs.iter()).all(is_same)
            }
            _ => false,
        };
        is_same_issuer && (&self.certificate, &self.trust) == (&other.certificate, &other.trust)
    }
}

impl Trust {
    /// `token_ca` alone, or else the system's roots with `upstream_ca`.
    fn read(
        route: &Table<'_>,
        client_tls: ClientTls<'_>,
        loader: &mut Loader<'_>,
    ) -> Option<(Self, Arc<ClientConfig>)> {
        let and_the_systems = route.get("token_ca").is_none();
        let Some(ca) = route.get("token_ca").or(client_tls.ca) else {
            let client = loader.upstreams.system_roots(route.item)?;
            return Some((Self { own: Vec::new(), and_the_systems }, client));
        };
        let own = tls::certificates(ca, loader.sources)?;
        let client = ca.check(tls::client_with_roots(&own, and_the_systems))?;
        Some((Self { own, and_the_systems }, client))
    }
}

impl AwsSettings {
    pub const KEYS: &[&str] =
        &["profile", "role_arn", "external_id", "session_name", "duration", "region"];

    fn read(item: Item<'_>, sources: &Sources) -> Option<Self> {
        let table = match &item.node.value {
            Value::String(name) if name.eq_ignore_ascii_case("aws") => return Some(Self::default()),
            Value::Table(_) => item.table(&["aws"])?.require("aws")?.table(Self::KEYS)?,
            _ => return item.fail(r#"must be "aws", or { aws = { role_arn = "…" } }"#),
        };
        if table.get("role_arn").is_none() {
            let of_role = ["external_id", "session_name", "duration"];
            refuse_keys(&table, &of_role, "means nothing without `role_arn`");
        }
        // The limits are those of STS's `AssumeRole`.
        let word = |key, lengths, marks: &str| {
            table.read(key, |item| sources.parse(item, |text| word(text, lengths, marks)))
        };
        let duration = |item: Item<'_>| {
            let allowed = Duration::from_mins(15)..=Duration::from_hours(12);
            let duration = Some(item.duration()?).filter(|duration| allowed.contains(duration));
            duration.or_else(|| item.fail(r#"must be from "15m" to "12h""#))
        };
        Some(Self {
            profile: table.read("profile", |item| sources.text(item)),
            role_arn: table.read("role_arn", |item| sources.parse(item, role_arn)),
            external_id: word("external_id", 2..=1224, "_+=,.@:/-"),
            session_name: word("session_name", 2..=64, "_+=,.@-"),
            duration: table.read("duration", duration),
            region: word("region", 1..=63, "-"),
        })
    }

    fn label(&self) -> String {
        let profile = self.profile.as_ref().map(|profile| format!(" profile {profile}"));
        let role = self.role_arn.as_ref().map(|role| format!(" role {role}"));
        let label = format!("aws{}{}", profile.unwrap_or_default(), role.unwrap_or_default());
        label.replace(|c: char| c.is_control() || "\"\\".contains(c), "")
    }
}

fn word(text: &str, lengths: RangeInclusive<usize>, marks: &str) -> Result<String, String> {
    let fits = |c: char| c.is_ascii_alphanumeric() || marks.contains(c);
    if lengths.contains(&text.len()) && text.chars().all(fits) {
        return Ok(text.to_owned());
    }
    Err(format!("must be {} to {} letters, digits and `{marks}`", lengths.start(), lengths.end()))
}

fn role_arn(text: &str) -> Result<String, &'static str> {
    let is_arn = text.starts_with("arn:") && text.splitn(6, ':').count() == 6;
    if is_arn && text.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(text.to_owned());
    }
    Err("must be a role's ARN, such as arn:aws:iam::123456789012:role/NAME")
}
