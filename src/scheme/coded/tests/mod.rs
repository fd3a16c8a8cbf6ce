//! The rules of the coded schemes, one request at a time. `tests/coded` drives the binary.

mod fps;
mod rfc9421;
mod sigv4;
mod sigv4_chunks;
mod sigv4_hosts;
mod sigv4a;

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, HeaderName};
use jiff::Timestamp;

use crate::{
    document::{Item, Node, Problems},
    refusal::{Reason, Refusal},
    scheme::{
        Catalogue, Context, Draft, Entropy, Key, Limits, Material, MaterialKind, Options, Origin,
        Scheme, Trace, Validity, Verdict, Verified,
    },
};

const NOW: i64 = 1_767_225_600;

struct Route {
    scheme: Scheme,
    keys: Vec<Arc<Key>>,
    now: i64,
}

impl Route {
    fn new(scheme: &str, options: &[(&str, &str)], id: &str, secret: &str) -> Self {
        let scheme = compile(&Catalogue::default(), scheme, options).unwrap();
        let material = Material { kind: MaterialKind::Secret, bytes: Vec::from(secret).into() };
        let key = Key::new(&scheme, Some(id.into()), Validity::ALWAYS, material).unwrap();
        Self { scheme, keys: vec![key.into()], now: NOW }
    }

    fn context(&self) -> Context<'_> {
        Context {
            keys: &self.keys,
            now: Timestamp::from_second(self.now).unwrap(),
            tolerance: self.scheme.tolerance,
            limits: Limits { parameters: 100, json_depth: 16, body: 1 << 20 },
            roots: None,
            identify: true,
            has_room: None,
            trace: None,
        }
    }

    fn try_sign(&self, mut draft: Draft<'static>) -> Result<Draft<'static>, Refusal> {
        self.scheme.sign(&mut draft, &self.context(), &Entropy([7; 32])).map(|_| draft)
    }

    fn sign(&self, draft: Draft<'static>) -> Draft<'static> {
        self.try_sign(draft).unwrap()
    }

    /// Screens the head and then verifies, as the proxy does.
    fn judge(&self, draft: &Draft<'_>) -> Result<Verdict, Refusal> {
        let request = draft.request();
        self.scheme.screen(&crate::scheme::Request { body: b"", ..request }, &self.context())?;
        self.scheme.verify(&request, &self.context())
    }

    #[track_caller]
    fn accept(&self, draft: &Draft<'_>) -> Verified {
        match self.judge(draft) {
            Ok(Verdict::Verified(verified)) => verified,
            Ok(Verdict::Ask(_)) => panic!("no verdict"),
            Err(refusal) => panic!("{refusal}"),
        }
    }

    fn refusal(&self, draft: &Draft<'_>) -> Option<Reason> {
        self.judge(draft).err().map(|refusal| refusal.reason)
    }

    fn explain(&self, draft: &Draft<'_>) -> String {
        let trace = Trace::default();
        let cx = Context { trace: Some(&trace), ..self.context() };
        let _ = self.scheme.verify(&draft.request(), &cx);
        format!("{:?}", trace.into_notes())
    }
}

fn compile(catalogue: &Catalogue, name: &str, options: &[(&str, &str)]) -> Result<Scheme, String> {
    let problems = Problems::default();
    let definition = catalogue.find(name, &problems).unwrap().unwrap();
    let given: Vec<_> = options.iter().map(|&(k, v)| (k, v.to_owned().into())).collect();
    let options = Options::new(&definition.options, &given).unwrap();
    definition.compile(&options, &problems).ok_or_else(|| format!("{:?}", problems.finish().0))
}

/// A request to `https://example.com`, from a method and a target, header lines and a body.
fn request(text: &str) -> Draft<'static> {
    let (head, body) = text.split_once("\n\n").unwrap_or((text, ""));
    let mut lines = head.lines();
    let (method, target) = lines.next().unwrap().split_once(' ').unwrap();
    let mut headers = HeaderMap::new();
    for (name, value) in lines.map(|line| line.split_once(':').unwrap()) {
        headers.append(name.parse::<HeaderName>().unwrap(), value.trim().parse().unwrap());
    }
    Draft {
        method: method.parse().unwrap(),
        origin: Origin { https: true, authority: "example.com", prefix: "" },
        uri: target.parse().unwrap(),
        headers,
        body: Bytes::from(body.to_owned()),
    }
}

/// What [`request`] reads.
fn text(draft: &Draft<'_>) -> String {
    let lines = draft.headers.iter().map(|(k, v)| format!("{k}: {}\n", v.to_str().unwrap()));
    let (headers, body) = (lines.collect::<String>(), str::from_utf8(&draft.body).unwrap());
    format!("{} {}\n{headers}\n{body}", draft.method, draft.uri)
}

/// `draft` with the first `from` in its text changed to `to`.
#[track_caller]
fn edited(draft: &Draft<'_>, from: &str, to: &str) -> Draft<'static> {
    let text = text(draft);
    assert!(text.contains(from), "no {from:?} in {text}");
    request(&text.replacen(from, to, 1))
}

fn event(verified: Verified) -> Vec<u8> {
    verified.identity.unwrap().event.as_ref().to_vec()
}

#[test]
fn a_scheme_with_an_engine_refuses_the_keys_of_the_language() {
    for (keys, fault) in [
        ("message = '{body}'", "`message`: a scheme with `engine`"),
        ("inflate = true", "`inflate`: a scheme with `engine`"),
        ("[[own.variant]]", "`variant`: a scheme with `engine`"),
        ("engine = 'sigv5'", "must be one of: aws-sigv4, rfc9421, amazon-fps"),
    ] {
        let problems = Problems::default();
        let text = format!("[own]\nextends = 'rfc9421'\n{keys}");
        let node = Node::parse("gateway.toml", &text, &problems).unwrap();
        let catalogue =
            Catalogue::new(Item { key: "", node: &node, problems: &problems }.entries());
        let error = compile(&catalogue, "own", &[("algorithm", "ed25519")]).err().unwrap();
        assert!(error.contains(fault), "{error}");
    }
}

#[test]
fn a_bad_option_is_named_at_load() {
    let (aws, ed25519) = ([("region", "r"), ("service", "s")], ("algorithm", "ed25519"));
    for (scheme, options) in [
        ("aws-sigv4", vec![aws[1], ("region", "us/east")]),
        ("aws-sigv4", vec![aws[0], aws[1], ("session_token", "hunter2 x")]),
        ("rfc9421", vec![ed25519, ("require", "@method, @status")]),
        ("rfc9421", vec![ed25519, ("require", "date;tr")]),
        ("rfc9421", vec![ed25519, ("label", "Sig")]),
        ("amazon-fps", vec![("endpoint", "fps.example.com")]),
        ("amazon-fps", vec![("endpoint", "https://me:hunter2@fps.example.com")]),
    ] {
        let error = compile(&Catalogue::default(), scheme, &options).err().unwrap();
        assert!(error.contains(&format!("`options.{}`", options.last().unwrap().0)), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}
