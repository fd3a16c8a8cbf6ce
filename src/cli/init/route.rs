//! The least that a route needs for one scheme.

use super::string;
use crate::{
    config::Url,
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

pub(super) struct Starter {
    pub path: String,
    pub direction: Direction,
    pattern: Pattern,
    destination: Destination,
    definition: Definition,
    /// Compiled with sample values for its required options.
    scheme: Scheme,
}

#[derive(PartialEq, Eq)]
enum Destination {
    /// The listener's upstream.
    Application,
    Vendor(Option<String>),
    /// Whichever of AWS's hosts a request names.
    Aws,
}

impl Starter {
    /// Reads `SCHEME` or `SCHEME=PATH`. A scheme that is only for calls to a vendor is always outbound.
    pub fn new(argument: &str, outbound: bool, vendor: Option<&str>) -> Result<Self, String> {
        let (name, path) = argument.split_once('=').map_or((argument, None), |(n, p)| (n, Some(p)));
        if name.eq_ignore_ascii_case("none") {
            return Err("choose a scheme that signs; the file will show how to add `none`".into());
        }
        let problems = Problems::default();
        let broken = || format!("the scheme `{name}` does not compile");
        let definition = Catalogue::default().find(name, &problems)?.ok_or_else(broken)?;
        let name = &definition.name;
        let required = definition.options.iter().filter(|option| option.required);
        let given: Vec<_> = required.map(|o| (&*o.name, sample(name, &o.name).into())).collect();
        let options = Options::new(&definition.options, &given).map_err(|_| broken())?;
        let scheme = definition.compile(&options, &problems).ok_or_else(broken)?;

        let outbound = outbound || definition.about.direction == "outbound";
        let is_aws = scheme.takes_aws_credentials() && vendor.is_none() && path.is_none();
        let (direction, destination, default_path) = match (outbound, is_aws) {
            (false, _) => {
                (Direction::Inbound, Destination::Application, format!("/webhooks/{name}"))
            }
            (true, true) => (Direction::Outbound, Destination::Aws, "/*".into()),
            (true, false) => {
                let vendor = Destination::Vendor(vendor.map(String::from));
                (Direction::Outbound, vendor, format!("/{name}/*"))
            }
        };
        let path = path.map_or(default_path, String::from);
        let pattern =
            Pattern::parse(&path).map_err(|why| format!("the path for `{name}` {why}"))?;
        Ok(Self { path, direction, pattern, destination, definition, scheme })
    }

    pub fn clashes_with(&self, other: &Self) -> bool {
        (self.direction, &self.pattern) == (other.direction, &other.pattern)
    }

    pub fn signs_url(&self) -> bool {
        self.scheme.coverage.host
    }

    pub fn text(&self) -> String {
        let Definition { name, about, .. } = &self.definition;
        let comments = about.summary.lines().chain(about.notes.iter().flat_map(|n| n.lines()));
        let mut lines: Vec<_> = comments.map(|line| format!("# {line}")).collect();
        lines.push(format!("[[{}.route]]", self.direction.name()));
        lines.push(format!("path = {}", string(&self.path)));
        lines.extend(self.destination());
        lines.push(format!("scheme = \"{name}\""));
        if self.uses_aws_chain() {
            lines.push(AWS_CREDENTIALS.into());
        }
        if self.needs_key_id() {
            lines.push("key_id = \"your-key-id\"  # Replace: the id of your key".into());
        }
        lines.extend(self.needs_key().then(|| match self.key_file() {
            Some((key, file)) => format!("{key} = {{ file = \"{file}\" }}"),
            None => format!("secret = {{ env = \"{}\" }}", self.variable("secret")),
        }));
        lines.extend(self.options());
        lines.join("\n") + "\n"
    }

    fn destination(&self) -> Vec<String> {
        let upstream = match &self.destination {
            Destination::Application => return Vec::new(),
            Destination::Aws => return vec![AWS_HOSTS.into()],
            Destination::Vendor(Some(url)) => format!("upstream = {}", string(url)),
            Destination::Vendor(None) => {
                format!("upstream = \"{NOWHERE}\"  # Replace: the vendor's API")
            }
        };
        let prefix = self.path.strip_suffix("/*").filter(|prefix| !prefix.is_empty());
        let strip = prefix.map(|prefix| format!("strip_prefix = {}", string(prefix)));
        strip.into_iter().chain([upstream]).collect()
    }

    /// What the operator has to do before the route works.
    pub fn steps(&self) -> Vec<String> {
        let name = &self.definition.name;
        let key = match self.key_file() {
            Some((key, file)) => {
                format!(
                    "save the {} for {name} as {file}, beside the config",
                    key.replace('_', " ")
                )
            }
            None => format!("set {} to the secret for {name}", self.variable("secret")),
        };
        let has_samples = self.destination == Destination::Vendor(None)
            || self.needs_key_id()
            || self.definition.options.iter().any(|option| self.requires(option) && !option.secret);
        let secrets =
            self.definition.options.iter().filter(|option| option.required && option.secret);
        let secrets = secrets.map(|option| {
            format!(
                "set {} to the {} for {name}",
                self.variable(&option.name),
                option.name.replace('_', " ")
            )
        });
        let edit = has_samples.then(|| format!("edit the lines marked `Replace` for {name}"));
        let proxy = (self.destination == Destination::Aws).then(|| {
            "give the application the outbound listener as `http_proxy`, and http:// endpoints"
                .into()
        });
        self.needs_key()
            .then_some(key)
            .into_iter()
            .chain(secrets)
            .chain(edit)
            .chain(proxy)
            .collect()
    }

    /// A line for each option that must be set, and a comment for each that has no default.
    fn options(&self) -> impl Iterator<Item = String> {
        let open = self.definition.options.iter().filter(|option| option.default.is_none());
        let open = open.filter(|option| !(option.secret && self.uses_aws_chain()));
        open.map(|option| {
            let (name, help) = (&option.name, option.help.as_deref().unwrap_or(&option.name));
            if option.required && option.secret {
                format!("options.{name} = {{ env = \"{}\" }}  # {help}", self.variable(name))
            } else if self.requires(option) {
                let value = string(&sample(&self.definition.name, name));
                format!("options.{name} = {value}  # Replace: {help}")
            } else if option.secret {
                format!("# options.{name} = {{ env = \"{}\" }}  # {help}", self.variable(name))
            } else if option.table {
                format!("# options.{name} = {{}}  # {help}")
            } else {
                format!("# options.{name} = \"\"  # {help}")
            }
        })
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
