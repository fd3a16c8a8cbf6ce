//! `countersign init`

mod route;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    os::unix::ffi::OsStrExt,
    process::ExitCode,
};

use clap::Args;

use self::route::Starter;
use super::{ConfigFile, Outcome, Unusable, curl, new_files, output};
use crate::{config::Url, scheme::Direction};

#[derive(Args)]
pub(super) struct Init {
    #[command(flatten)]
    config: ConfigFile,
    /// A scheme for each route, with the route's path if it is not /webhooks/SCHEME, or outbound /SCHEME/*
    #[arg(value_name = "SCHEME[=PATH]", required = true)]
    routes: Vec<String>,
    /// Write outbound routes, which sign the application's calls
    #[arg(long)]
    outbound: bool,
    /// The application [default: http://127.0.0.1:3000]; with --outbound, the vendor's API
    #[arg(long, value_name = "URL", value_parser = upstream)]
    upstream: Option<String>,
    /// Where the listener listens [default: 127.0.0.1:8080; with --outbound, 127.0.0.1:8081]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<SocketAddr>,
}

impl Init {
    pub fn run(self) -> Outcome {
        let vendor = self.upstream.as_deref().filter(|_| self.outbound);
        let routes = self.routes.iter().map(|route| Starter::new(route, self.outbound, vendor));
        let routes = routes.collect::<Result<Vec<_>, _>>().map_err(Unusable::new)?;
        for (index, route) in routes.iter().enumerate() {
            if routes[..index].iter().any(|earlier| earlier.clashes_with(route)) {
                return Err(Unusable::new(format!("two routes have the path {}", route.path)));
            }
        }
        let path = &self.config.path;
        new_files::create(&[(path, &self.text(&routes))], 0o666)?;

        let mut steps: Vec<_> = routes.iter().flat_map(Starter::steps).collect();
        steps.dedup();
        steps
            .extend(self.is_exposed().then(|| "set `allow_from` to the callers' addresses".into()));
        let flag = match path.as_os_str().as_bytes() {
            b"gateway.toml" => String::new(),
            other => format!(" -c {}", curl::quote(other)),
        };
        steps.push(format!("run `countersign check{flag}`, then `countersign run{flag}`"));
        let steps: String = steps.iter().map(|step| format!("  - {step}\n")).collect();
        output::text(format!("wrote {}. Next:\n{steps}", output::path(path)))?;
        Ok(ExitCode::SUCCESS)
    }

    fn text(&self, routes: &[Starter]) -> String {
        let on = |side| routes.iter().filter(move |route| route.direction == side);
        let mut parts = Vec::new();
        if on(Direction::Inbound).next().is_some() {
            parts.push(self.inbound(on(Direction::Inbound).any(Starter::signs_url)));
            parts.extend(on(Direction::Inbound).map(Starter::text));
            parts.push(OPEN_ROUTE.into());
        }
        if on(Direction::Outbound).next().is_some() {
            parts.push(self.outbound());
            parts.extend(on(Direction::Outbound).map(Starter::text));
        }
        parts.join("\n")
    }

    fn inbound(&self, signs_url: bool) -> String {
        let mut text = format!(
            "# Providers call this listener. Only verified requests go on to the upstream.\n\
             [inbound]\nlisten = \"{}\"\nupstream = {}\n\
             # A protected path is also guarded under any prefix, such as /en/.\n\
             guard = \"strict\"\n",
            self.listen.unwrap_or(INBOUND),
            string(self.upstream.as_deref().unwrap_or(APPLICATION))
        );
        if signs_url {
            text += "# The URL is signed, so say what the provider calls, up to the route's path.\n\
                     # public_url = \"https://hooks.example.com\"\n";
        }
        text
    }

    fn outbound(&self) -> String {
        let listen = self.listen.filter(|_| self.outbound).unwrap_or(OUTBOUND);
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
        self.outbound && self.listen.is_some_and(|address| !address.ip().is_loopback())
    }
}

const APPLICATION: &str = "http://127.0.0.1:3000";
const INBOUND: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8080);
const OUTBOUND: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8081);

const OPEN_ROUTE: &str = r#"# Any other path gets 404. This route would pass the rest of the site through unchecked.
# [[inbound.route]]
# path = "/*"
# scheme = "none"
"#;

/// As a TOML value.
fn string(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn upstream(text: &str) -> Result<String, &'static str> {
    match text.strip_prefix("unix:") {
        Some(path) if !path.trim_matches('/').is_empty() => Ok(text.into()),
        _ => Url::parse(text).map(|url| url.to_string()),
    }
}
