//! A first config, made from the names of schemes. `init` writes it, and `--scheme` runs it.

mod provider;
mod settings;
mod values;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use self::provider::Provider;
pub(super) use self::settings::{SIGNED, Settings, or_words};
use crate::{config::Environment, scheme::Direction};

const APPLICATION: &str = "http://127.0.0.1:3000";
const CAPTURES: &str = "captures";
const INBOUND: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
const OUTBOUND: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8081);

const OPEN_ROUTE: &str = r#"# Any other path gets 404. This route would pass the rest of the site through unchecked.
# [[inbound.route]]
# path = "/*"
# scheme = "none"
"#;

pub(super) struct Starter {
    providers: Vec<Provider>,
    settings: Settings,
    /// Whether the settings speak of the vendor and the outbound listener.
    is_outbound: bool,
}

impl Starter {
    /// Each of `schemes` is `SCHEME` or `SCHEME=PATH`.
    pub fn new(schemes: &[String], is_outbound: bool, settings: Settings) -> Result<Self, String> {
        let vendor = settings.upstream.as_deref().filter(|_| is_outbound);
        let first = schemes.iter().map(|scheme| (scheme, is_outbound));
        let all = first.chain(settings.sign.iter().map(|scheme| (scheme, true)));
        let providers = all.map(|(scheme, outbound)| Provider::new(scheme, outbound, vendor));
        let mut providers = providers.collect::<Result<Vec<_>, _>>()?;

        let named = Vec::from_iter(providers.iter().map(|p| p.name().to_owned()));
        providers.iter_mut().try_for_each(|provider| provider.add_companions(&named))?;
        for (index, provider) in providers.iter().enumerate() {
            if let Some(path) = providers[..index].iter().find_map(|p| p.clash_with(provider)) {
                return Err(format!("two routes have the path {path}"));
            }
        }
        Ok(Self { providers, settings, is_outbound })
    }

    /// With an `environment`, no line is left to be edited: variables give what only the operator knows.
    pub fn text(&self, environment: Option<&Environment>) -> String {
        let on = |side| self.providers.iter().filter(move |provider| provider.direction == side);
        let captures_all = |side| side == Direction::Inbound && self.settings.capture_all;
        let routes = |side| on(side).map(move |p| p.text(environment, captures_all(side)));
        let mut parts = Vec::new();
        if on(Direction::Inbound).next().is_some() {
            parts.push(self.inbound(on(Direction::Inbound).any(Provider::signs_url)));
            parts.extend(routes(Direction::Inbound));
            parts.extend([OPEN_ROUTE.into(), self.capture()]);
        }
        if on(Direction::Outbound).next().is_some() {
            parts.push(self.outbound());
            parts.extend(routes(Direction::Outbound));
        }
        parts.join("\n")
    }

    /// What the operator has to do before the file works.
    pub fn steps(&self) -> Vec<String> {
        let mut steps = Vec::new();
        for step in self.providers.iter().flat_map(Provider::steps) {
            if !steps.contains(&step) {
                steps.push(step);
            }
        }
        steps
            .extend(self.is_exposed().then(|| "set `allow_from` to the callers' addresses".into()));
        steps
    }

    fn inbound(&self, signs_url: bool) -> String {
        let Settings { listen, upstream, public_url, .. } = &self.settings;
        let mut text = format!(
            "# Providers call this listener. Only verified requests go on to the upstream.\n\
             [inbound]\nlisten = \"{}\"\nupstream = {}\n\
             # A protected path is also guarded under any prefix, such as /en/.\n\
             guard = \"strict\"\n",
            listen.unwrap_or(INBOUND),
            string(upstream.as_deref().unwrap_or(APPLICATION))
        );
        if let Some(url) = public_url {
            text += &format!("public_url = {}\n", string(url));
        } else if signs_url {
            text += "# The URL is signed, so say what the provider calls, up to the route's path.\n\
                     # public_url = \"https://hooks.example.com\"\n";
        }
        text
    }

    fn capture(&self) -> String {
        let purpose = "# Keeps refused requests, for `countersign inspect` to explain and recover.";
        let Settings { capture, capture_all, .. } = &self.settings;
        match capture.as_deref().or(capture_all.then_some(CAPTURES)) {
            Some(folder) => format!("{purpose}\n[capture]\nfolder = {}\n", string(folder)),
            None => format!("{purpose}\n# [capture]\n# folder = \"{CAPTURES}\"\n"),
        }
    }

    fn outbound(&self) -> String {
        let listen = self.settings.listen.filter(|_| self.is_outbound).unwrap_or(OUTBOUND);
        let mut text = format!(
            "# The application calls this listener in plain HTTP, and the gateway signs for it.\n\
             [outbound]\nlisten = \"{listen}\"\n"
        );
        if self.is_exposed() {
            text += "# Whoever reaches it acts with your keys, so it does not start without this.\n\
                     # allow_from = [\"10.0.4.0/24\"]\n";
        }
        text
    }

    /// Whether the outbound listener is beyond loopback.
    fn is_exposed(&self) -> bool {
        self.is_outbound && self.settings.listen.is_some_and(|address| !address.ip().is_loopback())
    }
}

/// As a TOML value.
fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}
