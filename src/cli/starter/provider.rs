//! The least that one scheme needs in a config: its routes, their key and their options.

use std::slice;

use http::Method;

use super::{
    string,
    values::{Needed, Written},
};
use crate::{
    config::{Environment, Url},
    document::{Node, Problems, Value},
    routing::Pattern,
    scheme::{Catalogue, Declared, Definition, Direction, Options, Scheme, Usage},
};

/// Stands for an address that only the operator knows. It can never resolve (RFC 6761 §6.4).
const NOWHERE: &str = "https://replace-me.invalid";

const AWS_HOSTS: &str = r#"# Each request goes to the host that it names, which also tells the region and the service.
# Lambda URLs are under "*.on.aws", and dual-stack endpoints under "*.api.aws".
host = "*.amazonaws.com"
upstream = "https://{host}""#;

const AWS_CREDENTIALS: &str = r#"# The AWS SDK's own chain. To assume a role on top: { aws = { role_arn = "…" } }
credentials = "aws""#;

pub(super) struct Provider {
    pub direction: Direction,
    routes: Vec<Route>,
    /// Schemes whose routes are yet to be added to these.
    companions: Vec<String>,
    destination: Destination,
    definition: Definition,
    /// Compiled with sample values for its required options.
    scheme: Scheme,
}

struct Route {
    path: String,
    pattern: Pattern,
    /// Empty for all.
    methods: Vec<Method>,
    scheme: String,
}

#[derive(PartialEq, Eq)]
enum Destination {
    /// The listener's upstream.
    Application,
    Vendor(Option<String>),
    /// Whichever of AWS's hosts a request names.
    Aws,
}

impl Provider {
    /// Reads `SCHEME` or `SCHEME=PATH`. A scheme that is only for calls to a vendor is always outbound.
    pub fn new(argument: &str, outbound: bool, vendor: Option<&str>) -> Result<Self, String> {
        let (name, path) = argument.split_once('=').map_or((argument, None), |(n, p)| (n, Some(p)));
        if name.eq_ignore_ascii_case("none") {
            return Err("choose a scheme that signs; an open route takes a line in the file".into());
        }
        let (definition, scheme) = compile(name)?;
        let (name, init) = (&definition.name, &definition.about.init);
        let route = |default: String, methods: &[Method]| {
            Ok::<_, String>(vec![Route::new(path.unwrap_or(&default), methods, name)?])
        };

        let outbound = outbound || definition.about.direction == "outbound";
        let is_aws = scheme.takes_aws_credentials() && vendor.is_none() && path.is_none();
        let has_own_paths = !outbound && path.is_none() && !init.routes.is_empty();
        let (destination, routes) = match (outbound, is_aws) {
            _ if has_own_paths => (Destination::Application, own_routes(&definition)?),
            (false, _) => {
                (Destination::Application, route(format!("/webhooks/{name}"), &init.methods)?)
            }
            (true, true) => (Destination::Aws, route("/*".into(), &[])?),
            (true, false) => {
                let vendor = Destination::Vendor(vendor.or(init.api.as_deref()).map(String::from));
                (vendor, route(format!("/{name}/*"), &[])?)
            }
        };
        let direction = if outbound { Direction::Outbound } else { Direction::Inbound };
        let companions = if has_own_paths { init.with.clone() } else { Vec::new() };
        Ok(Self { direction, routes, companions, destination, definition, scheme })
    }

    /// Leaves out those that the operator has `named`, and so given routes of their own.
    pub fn add_companions(&mut self, named: &[String]) -> Result<(), String> {
        for name in self.companions.drain(..).filter(|name| !named.contains(name)) {
            self.routes.extend(own_routes(&compile(&name)?.0)?);
        }
        Ok(())
    }

    pub fn name(&self) -> &str {
        &self.definition.name
    }

    /// A path that both have.
    pub fn clash_with(&self, other: &Self) -> Option<&str> {
        let is_taken = |route: &&Route| other.routes.iter().any(|r| r.pattern == route.pattern);
        let shared = self.routes.iter().find(is_taken).map(|route| route.path.as_str());
        shared.filter(|_| self.direction == other.direction)
    }

    pub fn signs_url(&self) -> bool {
        self.scheme.coverage.host
    }

    pub fn text(&self, environment: Option<&Environment>, captures_all: bool) -> String {
        let about = &self.definition.about;
        let comments = about.summary.lines().chain(about.notes.iter().flat_map(|n| n.lines()));
        let comments: String = comments.map(|line| format!("# {line}\n")).collect();
        let line = |value: Needed| environment.map_or_else(|| value.line(), |e| value.line_for(e));
        let route = |route: &Route| {
            let mut lines = vec![format!("[[{}.route]]", self.direction.name())];
            lines.push(format!("path = {}", string(&route.path)));
            let methods = Vec::from_iter(route.methods.iter().map(|m| string(m.as_str())));
            lines.extend(
                (!methods.is_empty()).then(|| format!("methods = [{}]", methods.join(", "))),
            );
            lines.extend(self.destination(&route.path, environment));
            lines.push(format!("scheme = \"{}\"", route.scheme));
            lines.extend(self.uses_aws_chain().then(|| AWS_CREDENTIALS.into()));
            lines.extend(captures_all.then(|| "capture = \"all\"".into()));
            lines.extend(self.needs().filter_map(line));
            lines.join("\n") + "\n"
        };
        comments + &Vec::from_iter(self.routes.iter().map(route)).join("\n")
    }

    /// What the operator has to do before the routes work.
    pub fn steps(&self) -> impl Iterator<Item = String> {
        let proxy = (self.destination == Destination::Aws).then(|| {
            "give the application the outbound listener as `http_proxy`, and http:// endpoints"
                .into()
        });
        self.needs().filter_map(|value| value.step(self.name())).chain(proxy)
    }

    fn destination(&self, path: &str, environment: Option<&Environment>) -> Vec<String> {
        let url = match &self.destination {
            Destination::Application => return Vec::new(),
            Destination::Aws => return vec![AWS_HOSTS.into()],
            Destination::Vendor(url) => url.as_ref(),
        };
        let is_replaced = environment.is_some_and(|e| e.text(&self.variable("upstream")).is_some());
        let upstream =
            url.filter(|_| !is_replaced).map(|url| format!("upstream = {}", string(url)));
        let prefix = path.strip_suffix("/*").filter(|prefix| !prefix.is_empty());
        let strip = prefix.map(|prefix| format!("strip_prefix = {}", string(prefix)));
        strip.into_iter().chain(upstream).collect()
    }

    fn needs(&self) -> impl Iterator<Item = Needed> {
        let needed = |key: &str, written| Needed {
            key: key.to_owned(),
            variable: self.variable(key.trim_start_matches("options.")),
            written,
        };
        let sample =
            |value: &str, help: &str| Written::Sample { value: value.into(), help: help.into() };
        let upstream = match &self.destination {
            Destination::Vendor(None) => Some(sample(NOWHERE, "the vendor's API")),
            Destination::Vendor(Some(_)) => Some(Written::Omitted),
            Destination::Application | Destination::Aws => None,
        };
        let key_id = match self.needs_key_id() {
            true => Some(sample("your-key-id", "the id of your key")),
            false => self.needs_key().then_some(Written::Omitted),
        };
        let key = self.needs_key().then(|| match self.key_file() {
            Some((key, file)) => needed(key, Written::File(file)),
            None => needed("secret", Written::Variable { help: None }),
        });
        let options = self.definition.options.iter();
        let options = options.filter(|option| !(option.secret && self.uses_aws_chain()));
        let options = options.map(move |o| needed(&format!("options.{}", o.name), self.option(o)));
        let (upstream, key_id) =
            (upstream.map(|w| needed("upstream", w)), key_id.map(|w| needed("key_id", w)));
        [upstream, key_id, key].into_iter().flatten().chain(options)
    }

    /// A line for an option that must be set, and a comment for one that has no default.
    fn option(&self, option: &Declared) -> Written {
        let (name, help) = (&option.name, option.help.as_deref().unwrap_or(&option.name));
        let optional =
            |value: &str| Written::Optional(format!("options.{name} = {value}  # {help}"));
        if option.default.is_some() {
            Written::Omitted
        } else if option.required && option.secret {
            Written::Variable { help: Some(help.into()) }
        } else if self.requires(option) {
            Written::Sample { value: sample(self.name(), name), help: help.into() }
        } else if option.secret {
            optional(&format!("{{ env = \"{}\" }}", self.variable(name)))
        } else {
            optional(if option.table { "{}" } else { "\"\"" })
        }
    }

    /// Also holds for an option that only this use of the scheme cannot do without.
    fn requires(&self, option: &Declared) -> bool {
        let url = match &self.destination {
            Destination::Vendor(url) => Url::parse(url.as_deref().unwrap_or(NOWHERE)).ok(),
            Destination::Application | Destination::Aws => None,
        };
        let usage = match self.direction {
            Direction::Inbound => Usage::Verify,
            Direction::Outbound => Usage::Sign(url.as_ref().map(|url| url.authority.as_str())),
        };
        let lacks = |fault: String| fault.contains(&format!("`options.{}`", option.name));
        option.required || self.scheme.check_usage(usage).is_err_and(lacks)
    }

    fn uses_aws_chain(&self) -> bool {
        self.direction == Direction::Outbound && self.scheme.takes_aws_credentials()
    }

    fn needs_key(&self) -> bool {
        match self.direction {
            Direction::Inbound => !self.scheme.finds_keys(),
            Direction::Outbound => !self.uses_aws_chain(),
        }
    }

    /// A key without an id verifies any, but cannot sign.
    fn needs_key_id(&self) -> bool {
        let signs = self.direction == Direction::Outbound || self.scheme.verifier().is_some();
        signs && self.scheme.names_key() && !self.uses_aws_chain()
    }

    /// The config key and the file, unless the scheme takes a shared secret.
    fn key_file(&self) -> Option<(&'static str, String)> {
        let name = &self.definition.name;
        match (self.scheme.algorithms().first()?.is_symmetric(), self.direction) {
            (true, _) => None,
            // Not `NAME.pub`, which `keygen --name NAME` writes for a key of our own.
            (false, Direction::Inbound) => {
                Some(("public_key", format!("certs/{name}-webhook.pub")))
            }
            (false, Direction::Outbound) => {
                // A login that needs no id finds it in the key's file.
                let is_json = self.scheme.login().is_some() && !self.scheme.names_key();
                let extension = if is_json { "json" } else { "pem" };
                Some(("private_key", format!("certs/{name}.{extension}")))
            }
        }
    }

    fn variable(&self, what: &str) -> String {
        format!("{}_{what}", self.definition.name).to_ascii_uppercase().replace(['-', '.'], "_")
    }
}

impl Route {
    fn new(path: &str, methods: &[Method], scheme: &str) -> Result<Self, String> {
        let pattern =
            Pattern::parse(path).map_err(|why| format!("the path for `{scheme}` {why}"))?;
        Ok(Self { path: path.into(), pattern, methods: methods.into(), scheme: scheme.into() })
    }
}

/// One for each path that the provider has fixed.
fn own_routes(definition: &Definition) -> Result<Vec<Route>, String> {
    let route = |(method, path): &(Method, String)| {
        Route::new(path, slice::from_ref(method), &definition.name)
    };
    definition.about.init.routes.iter().map(route).collect()
}

/// A built-in scheme, with sample values for its required options.
fn compile(name: &str) -> Result<(Definition, Scheme), String> {
    let problems = Problems::default();
    let broken = || format!("the scheme `{name}` does not compile");
    let definition = Catalogue::default().find(name, &problems)?.ok_or_else(broken)?;
    let required = definition.options.iter().filter(|option| option.required);
    let given = required.map(|o| (&*o.name, sample(&definition.name, &o.name).into()));
    let options =
        Options::new(&definition.options, &Vec::from_iter(given)).map_err(|_| broken())?;
    let scheme = definition.compile(&options, &problems).ok_or_else(broken)?;
    Ok((definition, scheme))
}

/// An option's value in the scheme's example. A scheme that calls a service has none.
fn sample(scheme: &str, option: &str) -> String {
    let file = Catalogue::built_in_text(scheme);
    let root = file.and_then(|text| Node::parse(scheme, text, &Problems::default()));
    let path = ["example", "route", "options", option];
    let found =
        root.as_ref().and_then(|root| path.iter().try_fold(root, |node, key| node.get(key)));
    match found.map(|node| &node.value) {
        Some(Value::String(text)) => text.clone(),
        _ if option.ends_with("url") || option == "endpoint" => NOWHERE.into(),
        _ => "replace-me".into(),
    }
}
