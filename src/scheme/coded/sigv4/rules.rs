//! What holds for one request: the route's options, with what they leave open taken from the host.

use jiff::Timestamp;

use super::{
    endpoint::{self, Regions},
    version::{Version, ecdsa_key, hmac_key},
};
use crate::{
    crypto,
    refusal::{Reason, Refusal},
    scheme::Key,
};

pub(super) const TIME_FORMAT: &str = "%Y%m%dT%H%M%SZ";

/// The signing names under which S3's rules for paths and payloads hold.
const S3_SERVICES: &[&str] = &["s3", "s3-object-lambda", "s3-outposts", "s3express"];

/// A route's options.
pub(super) struct Given {
    pub version: Version,
    /// For SigV4a, the region set.
    pub region: Option<String>,
    pub service: Option<String>,
    pub normalize_path: Option<bool>,
    pub unsigned_payload: bool,
}

pub(super) struct Rules<'a> {
    pub version: Version,
    /// For SigV4a, the region set.
    pub region: &'a str,
    pub service: &'a str,
    pub s3: bool,
    pub normalize_path: bool,
    pub unsigned_payload: bool,
}

/// A key for one scope, at the time of one request.
pub(super) struct Signer {
    pub version: Version,
    pub key: crypto::Key,
    /// The time and the scope, which follow the first line of every string to sign.
    pub lines: String,
}

impl Given {
    /// A caller chooses the host, so that has no say here. The error names the options to set.
    pub fn to_verify(&self) -> Result<Rules<'_>, String> {
        self.rules(self.version, self.region.as_deref(), self.service.as_deref())
            .map_err(|options| format!("the scheme needs {options}"))
    }

    /// `hostname` is in lower case. The error names the options to set, and not the host.
    pub fn to_sign<'a>(&'a self, hostname: &'a str) -> Result<Rules<'a>, String> {
        let found = endpoint::find(hostname);
        let (version, region) = match (self.version, self.region.as_deref(), found.regions) {
            (Version::V4, _, Regions::Several) => (Version::V4a, Some("*")),
            (version, None, Regions::One(region)) => (version, Some(region)),
            (version, given, _) => (version, given),
        };
        self.rules(version, region, self.service.as_deref().or(found.service))
            .map_err(|options| format!("the host leaves the AWS scope unclear; set {options}"))
    }

    fn rules<'a>(
        &self,
        version: Version,
        region: Option<&'a str>,
        service: Option<&'a str>,
    ) -> Result<Rules<'a>, &'static str> {
        let (region, service) = match (region, service) {
            (Some(region), Some(service)) => (region, service),
            (None, Some(_)) => return Err("`options.region`"),
            (Some(_), None) => return Err("`options.service`"),
            (None, None) => return Err("`options.region` and `options.service`"),
        };
        let s3 = is_s3(service);
        let normalize_path = self.normalize_path.unwrap_or(!s3);
        let unsigned_payload = self.unsigned_payload;
        Ok(Rules { version, region, service, s3, normalize_path, unsigned_payload })
    }
}

impl Rules<'_> {
    /// What follows the date in a credential.
    pub fn undated_scope(&self) -> String {
        match self.version {
            Version::V4 => format!("{}/{}/aws4_request", self.region, self.service),
            Version::V4a => format!("{}/aws4_request", self.service),
        }
    }

    pub fn scope(&self, time: Timestamp) -> String {
        format!("{}/{}", time.strftime("%Y%m%d"), self.undated_scope())
    }

    pub fn time_and_scope(&self, time: Timestamp) -> String {
        format!("{}\n{}", time.strftime(TIME_FORMAT), self.scope(time))
    }

    /// `id` is the one in the credential, since `key` may answer to any.
    pub fn signer(&self, key: &Key, id: &str, time: Timestamp) -> Result<Signer, Refusal> {
        let key = match self.version {
            Version::V4 => hmac_key(secret(key)?, time, self.region, self.service)?,
            Version::V4a => ecdsa_key(id, secret(key)?)?,
        };
        Ok(Signer { version: self.version, key, lines: self.time_and_scope(time) })
    }

    /// Whether a request's region set and the route's have a region in common.
    pub fn shares_a_region(&self, set: &str) -> bool {
        let covers = |wide: &str, other: &str| match wide.strip_suffix('*') {
            Some(start) => other.starts_with(start),
            None => wide == other,
        };
        set.split(',').map(str::trim).any(|theirs| {
            self.region.split(',').any(|ours| covers(ours, theirs) || covers(theirs, ours))
        })
    }
}

pub(super) fn is_s3(service: &str) -> bool {
    S3_SERVICES.contains(&service)
}

pub(super) fn secret(key: &Key) -> Result<&str, Reason> {
    key.prepared(0).and_then(|key| str::from_utf8(&key.secret).ok()).ok_or(Reason::Internal)
}
