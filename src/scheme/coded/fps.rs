//! Amazon FPS notifications, which only FPS's own `VerifySignature` action can judge.

use std::{collections::HashSet, net::IpAddr, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header::HOST};
use roxmltree::{Document, ParsingOptions};

use super::{Settings, note, note_field, sent_path};
use crate::{
    crypto::{Algorithm, Hash},
    refusal::{Reason, Refusal},
    scheme::{
        Callout, Catalogue, Context, Coverage, Draft, Engine, Entropy, Identity, Key, Material,
        Note, Options, Origin, Request, Scheme, Verdict, Verified,
        coverage::Extent,
        encoding::Escaping,
        keys::Prepared,
        params::{self, Param},
        trace,
    },
};

const API_VERSION: &str = "2010-08-28";

/// An answer has about ten nodes. The bound also keeps the parser's recursion shallow.
const MAX_ANSWER_NODES: u32 = 128;

pub(super) fn build(settings: Settings<'_>) -> Option<Box<dyn Engine>> {
    let endpoint = settings.require("endpoint", parse_endpoint)?;
    let problems = settings.engine.problems;
    if !is_private(&endpoint) {
        let risk = "`options.endpoint` is not https, so the network can vouch for a forgery";
        problems.warn(settings.engine.place(), risk);
    }
    // From the built-in catalogue, so that a config's own `aws-sigv2` changes nothing here.
    let sigv2 = settings.engine.check(Catalogue::default().find("aws-sigv2", problems))??;
    let options = Options::new(&sigv2.options, &[]).map_err(|faults| faults.join("; "));
    let sigv2 = sigv2.compile(&settings.engine.check(options)?, problems)?;
    Some(Box::new(Fps { endpoint, sigv2 }))
}

/// The route's keys are the receiver's own AWS credentials, with which it calls FPS.
struct Fps {
    endpoint: Uri,
    sigv2: Scheme,
}

/// A signed `VerifySignature` call, and what a yes would establish.
struct Question {
    target: Uri,
    headers: HeaderMap,
    key: Arc<Key>,
    identity: Option<Identity>,
}

impl Engine for Fps {
    fn algorithms(&self) -> Vec<Algorithm> {
        vec![Algorithm::Hmac(Hash::Sha256)]
    }

    fn coverage(&self) -> Coverage {
        let body = Extent::Parameters;
        Coverage { body, host: true, path: true, query: true, ..Coverage::default() }
    }

    fn tolerance(&self) -> Option<Duration> {
        None
    }

    fn prepare(&self, material: &Material) -> Result<Vec<Option<Prepared>>, String> {
        self.sigv2.engine.prepare(material)
    }

    fn names_key(&self) -> bool {
        true
    }

    fn screen(&self, _head: &Request<'_>, _cx: &Context<'_>) -> Result<(), Refusal> {
        Ok(())
    }

    fn verify(&self, request: &Request<'_>, cx: &Context<'_>) -> Result<Verdict, Refusal> {
        let received = received_parameters(request)?;
        let parameters = params::parse(&received, cx.limits.parameters)?;
        let mut names = HashSet::new();
        if !parameters.iter().all(|(name, _)| names.insert(params::loose_name(name))) {
            return Err(Reason::Ambiguous.because("a parameter is repeated"));
        }
        let signature = params::single(&parameters, "signature")?.filter(|text| !text.is_empty());
        note_field(cx, "signature", signature.ok_or(Reason::MissingSignature)?);

        let origin = request.origin;
        let url = format!("{}://{}{}", origin.scheme(), origin.host(), sent_path(request));
        let call = [
            ("Action", &b"VerifySignature"[..]),
            ("Version", API_VERSION.as_bytes()),
            ("UrlEndPoint", url.as_bytes()),
            ("HttpParameters", &received),
        ];
        for (name, value) in call {
            note(cx, || Note::Step { name: name.into(), value: trace::shown(value) });
        }
        let (draft, key) = self.signed_call(&call, cx).map_err(|refusal| match refusal.reason {
            Reason::TargetTooLong => {
                Reason::BodyTooLarge.because("the parameters do not fit in a call to FPS")
            }
            // The fault is in the route's key, and FPS should try again once it is mended.
            Reason::Unsignable => Reason::NoUsableKey.because(refusal.message),
            _ => refusal,
        })?;
        let identity = cx.identify.then(|| identity(parameters));
        let question = Question { target: draft.uri, headers: draft.headers, key, identity };
        Ok(Verdict::Ask(Box::new(question)))
    }

    /// Only Amazon can sign a notification. What goes to FPS is a Signature Version 2 call.
    fn sign(
        &self,
        draft: &mut Draft<'_>,
        key: &Key,
        cx: &Context<'_>,
        entropy: &Entropy,
    ) -> Result<(), Refusal> {
        self.sigv2.engine.sign(draft, key, cx, entropy)
    }

    fn verifier(&self) -> Option<&Uri> {
        Some(&self.endpoint)
    }
}

impl Fps {
    fn signed_call(
        &self,
        parameters: &[(&str, &[u8])],
        cx: &Context<'_>,
    ) -> Result<(Draft<'_>, Arc<Key>), Refusal> {
        let origin = Origin {
            https: self.endpoint.scheme_str() == Some("https"),
            authority: self.endpoint.authority().map_or("", |authority| authority.as_str()),
            prefix: "",
        };
        let host = HeaderValue::from_str(&origin.host()).map_err(|_| Reason::Internal)?;
        let mut draft = Draft {
            method: Method::GET,
            origin,
            uri: self.endpoint.path().parse().map_err(|_| Reason::Internal)?,
            headers: HeaderMap::from_iter([(HOST, host)]),
            body: Bytes::new(),
        };
        let add = |query: Vec<u8>, &(name, value)| params::replace(&query, name, Some(value));
        draft.set_query(&parameters.iter().fold(Vec::new(), add))?;
        // The call has its own handful of parameters, whatever the limit on the sender's.
        let mut cx = Context { trace: None, ..*cx };
        cx.limits.parameters = usize::MAX;
        // Signature Version 2 has no nonce, and so draws no randomness.
        let key = self.sigv2.sign(&mut draft, &cx, &Entropy([0; 32]))?;
        Ok((draft, key))
    }
}

impl Callout for Question {
    fn request(&self) -> http::Request<Bytes> {
        let mut request = http::Request::new(Bytes::new());
        *request.uri_mut() = self.target.clone();
        *request.headers_mut() = self.headers.clone();
        request
    }

    fn conclude(self: Box<Self>, status: StatusCode, body: &[u8]) -> Result<Verified, Refusal> {
        match verification_status(body).as_deref() {
            Some("Success") if status == StatusCode::OK => {
                let Self { key, identity, .. } = *self;
                Ok(Verified {
                    key,
                    identity,
                    valid_until: None,
                    duplicates: None,
                    claims: None,
                    _proof: None,
                })
            }
            Some("Failure") if !status.is_server_error() => {
                Err(Reason::SignatureMismatch.because("FPS says that it did not sign this"))
            }
            // An error may be about our own credentials, so it is no verdict on the notification.
            _ => Err(Reason::VerifierUnavailable
                .because(format!("FPS answered {} and gave no verdict", status.as_u16()))),
        }
    }
}

fn parse_endpoint(text: &str) -> Result<Uri, &'static str> {
    let plain = |url: &Uri| {
        matches!(url.scheme_str(), Some("https" | "http"))
            && url.host().is_some_and(|host| !host.is_empty())
            && url.authority().is_some_and(|authority| !authority.as_str().contains('@'))
            && url.query().is_none()
    };
    let url = text.parse().ok().filter(plain);
    url.ok_or("must be a URL without user name or query, such as https://fps.amazonaws.com")
}

/// Whether nobody can come between the gateway and `endpoint`.
fn is_private(endpoint: &Uri) -> bool {
    let host = endpoint.host().unwrap_or_default().trim_matches(['[', ']']);
    endpoint.scheme_str() == Some("https")
        || host.eq_ignore_ascii_case("localhost")
        || host.parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

/// The query and the form as one string, so that FPS judges all that the application will see.
fn received_parameters(request: &Request<'_>) -> Result<Vec<u8>, Refusal> {
    let posted_form = request.method == Method::POST && request.is_form();
    if !request.body.is_empty() && !posted_form {
        return Err(Reason::UnsignedBody.because("FPS signs no body but that of a form POST"));
    }
    let parts: Vec<_> =
        [request.query(), request.body].into_iter().filter(|part| !part.is_empty()).collect();
    let received = parts.join(&b'&');
    params::refuse_semicolon_pairs(&received)?;
    Ok(received)
}

/// The same for every order and spelling of the signed parameters.
fn identity(mut parameters: Vec<Param<'_>>) -> Identity {
    parameters.retain(|(name, _)| **name != *b"signature");
    parameters.sort();
    let encode = |text| Escaping::Rfc3986.encode(text);
    let pairs = parameters.iter().map(|(name, value)| [encode(name), encode(value)].join(&b'='));
    let message = pairs.collect::<Vec<_>>().join(&b'&');
    Identity { event: Hash::Sha256.digest(&[&message]), unbound_message: None, bound_to: None }
}

/// The text of the answer's one `VerifySignatureResult/VerificationStatus`.
fn verification_status(answer: &[u8]) -> Option<String> {
    let options = ParsingOptions { nodes_limit: MAX_ANSWER_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(str::from_utf8(answer).ok()?, options).ok()?;
    let mut found = document.descendants().filter(|node| node.has_tag_name("VerificationStatus"));
    let (Some(status), None) = (found.next(), found.next()) else { return None };
    status.parent().filter(|parent| parent.has_tag_name("VerifySignatureResult"))?;
    Some(status.text()?.trim().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_one_status_in_its_place_is_a_verdict() {
        let result =
            |inner: &str| format!("<VerifySignatureResult>{inner}</VerifySignatureResult>");
        let success = "<VerificationStatus> Success </VerificationStatus>";
        let answer = format!(r#"<R xmlns="http://fps.amazonaws.com/doc/">{}</R>"#, result(success));
        assert_eq!(verification_status(answer.as_bytes()).as_deref(), Some("Success"));

        for answer in [
            "Success".to_owned(),
            format!("<Error>{success}</Error>"),
            result(&format!("<!--{success}-->")),
            result(&success.repeat(2)),
            format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{}", result(success)),
            "<a>".repeat(100_000),
            answer[..answer.len() - 1].to_owned(),
        ] {
            assert_eq!(verification_status(answer.as_bytes()), None);
        }
    }
}
