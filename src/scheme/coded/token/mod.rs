//! Access tokens: the call that trades a route's key for one, and the header that carries it.
//!
//! One engine serves OAuth 2.0 and the vendors whose logins are forms of it. Their [`recipes`]
//! differ in where the call goes, how the client proves itself and what its [`assertion`] claims.

mod account;
mod answer;
mod assertion;
mod grant;
mod recipes;

use std::time::Duration;

use bytes::Bytes;
use http::{HeaderName, Response};
use jiff::Timestamp;

pub(super) use self::recipes::{entra, github, google, oauth2};
use self::{
    account::Accounts,
    answer::Member,
    assertion::Assertion,
    grant::{Grant, Proof},
};
use crate::{
    crypto::Algorithm,
    refusal::{Reason, Refusal},
    scheme::{
        Context, Coverage, Direction, Draft, Engine, Entropy, Issued, Key, Login, Material,
        MaterialKind, Request, Usage, Verdict, keys::Prepared,
    },
};

const ONLY_SIGNS: &str =
    "this scheme gets tokens for outbound calls; to verify a caller's token, use `jwt`";

struct Token {
    accounts: Accounts,
    grant: Grant,
    assertion: Assertion,
    member: Member,
    header: HeaderName,
    prefix: String,
}

impl Engine for Token {
    fn algorithms(&self) -> Vec<Algorithm> {
        let secret = self.grant.takes(MaterialKind::Secret).then_some(Algorithm::Token);
        let signs = self.grant.takes(MaterialKind::Private);
        secret.into_iter().chain(self.assertion.algorithms().filter(|_| signs)).collect()
    }

    fn coverage(&self) -> Coverage {
        Coverage { unsigned_body: true, reused: true, ..Coverage::default() }
    }

    fn tolerance(&self) -> Option<Duration> {
        None
    }

    fn prepare(&self, material: &Material) -> Result<Vec<Option<Prepared>>, String> {
        if material.kind != MaterialKind::Private {
            return Ok(Vec::new());
        }
        let key = self.assertion.prepare(&self.accounts.private_key(material)?)?;
        Ok(vec![Some(Prepared { key, secret: Default::default() })])
    }

    fn names_key(&self) -> bool {
        self.accounts.need_id()
    }

    fn check_usage(&self, usage: Usage<'_>) -> Result<(), String> {
        if matches!(usage, Usage::Verify) { Err(ONLY_SIGNS.into()) } else { Ok(()) }
    }

    fn screen(&self, _: &Request<'_>, _: &Context<'_>) -> Result<(), Refusal> {
        Err(Reason::MissingSignature.because(ONLY_SIGNS))
    }

    fn verify(&self, _: &Request<'_>, _: &Context<'_>) -> Result<Verdict, Refusal> {
        Err(Reason::MissingSignature.because(ONLY_SIGNS))
    }

    fn sign(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        _: &Context<'_>,
        _: &Entropy,
    ) -> Result<(), Refusal> {
        // The route's own key is for the token server alone.
        if !key.is_issued {
            return Err(Reason::CredentialsUnavailable.because("no token has been fetched"));
        }
        draft.set_header(&self.header, &[self.prefix.as_bytes(), &key.material.bytes].concat())
    }

    fn ignores_body(&self, _: &Request<'_>, direction: Direction) -> bool {
        direction == Direction::Outbound
    }

    fn login(&self) -> Option<&dyn Login> {
        Some(self)
    }
}

impl Login for Token {
    fn address(&self, key: &Key) -> Result<String, String> {
        Ok(self.accounts.of(key)?.url)
    }

    fn needs_certificate(&self) -> bool {
        self.grant.proof_of_key() == Some(Proof::Certificate)
    }

    fn has_passing_secret(&self) -> bool {
        self.grant.proof_of_key() == Some(Proof::Assertion)
    }

    fn request(
        &self,
        key: &Key,
        now: Timestamp,
        entropy: &Entropy,
    ) -> Result<http::Request<Bytes>, String> {
        let account = self.accounts.of(key)?;
        let is_private = key.material.kind == MaterialKind::Private;
        let assertion = is_private.then(|| self.assertion.sign(&account, key, now, entropy));
        let assertion = assertion.transpose()?;
        self.grant.request(&account, &key.material.bytes, assertion.as_deref())
    }

    fn read(&self, answer: &Response<Bytes>, key: &Key, now: Timestamp) -> Result<Issued, String> {
        let secrets: Vec<_> = key.secrets().chain(self.grant.secrets()).collect();
        answer::read(answer, self.member, &secrets, now)
    }
}
