//! What a first config needs beside its schemes: from flags, or else from variables.

use std::net::SocketAddr;

use clap::Args;

use crate::config::{Environment, Url, listen_address, upstream_url};

pub(in crate::cli) const SIGNED: &str = "COUNTERSIGN_SIGN";

#[derive(Args, Clone, Default, PartialEq, Eq)]
pub(in crate::cli) struct Settings {
    /// The application [default: http://127.0.0.1:3000]
    #[arg(long, value_name = "URL", value_parser = upstream)]
    pub(super) upstream: Option<String>,
    /// An address and a port to listen on, or a port on loopback [default: 8080]
    #[arg(long, value_name = "ADDRESS", value_parser = listen_address)]
    pub(super) listen: Option<SocketAddr>,
    /// What the provider calls, up to the route's path, for a scheme that signs the URL
    #[arg(long, value_name = "URL", value_parser = url)]
    pub(super) public_url: Option<String>,
    /// Keep refused requests in this folder, for `countersign inspect`
    #[arg(long, value_name = "FOLDER")]
    pub(super) capture: Option<String>,
    /// Keep accepted requests too, by default in the folder "captures"
    #[arg(long)]
    pub(super) capture_all: bool,
    /// Add an outbound route on port 8081, which signs the application's calls; may be repeated
    #[arg(long, value_name = "SCHEME[=PATH]")]
    pub sign: Vec<String>,
}

impl Settings {
    /// Takes what no flag has given from the `COUNTERSIGN_*` variables.
    pub fn or_from(self, environment: &Environment) -> Result<Self, String> {
        let folder = |text: &str| Ok(text.to_owned());
        Ok(Self {
            upstream: or_variable(self.upstream, environment, "UPSTREAM", upstream)?,
            listen: or_variable(self.listen, environment, "LISTEN", listen_address)?,
            public_url: or_variable(self.public_url, environment, "PUBLIC_URL", url)?,
            capture: or_variable(self.capture, environment, "CAPTURE", folder)?,
            capture_all: or_variable(
                self.capture_all.then_some(true),
                environment,
                "CAPTURE_ALL",
                switch,
            )?
            .unwrap_or(false),
            sign: or_words(self.sign, environment, SIGNED),
        })
    }
}

/// The values of a repeated flag, or else the words of a variable, which commas or spaces separate.
pub(in crate::cli) fn or_words(
    flags: Vec<String>,
    environment: &Environment,
    name: &str,
) -> Vec<String> {
    let text = environment.text(name).filter(|_| flags.is_empty()).unwrap_or_default();
    flags.into_iter().chain(text.replace(',', " ").split_whitespace().map(String::from)).collect()
}

fn or_variable<T>(
    flag: Option<T>,
    environment: &Environment,
    name: &str,
    parse: impl FnOnce(&str) -> Result<T, &'static str>,
) -> Result<Option<T>, String> {
    let name = format!("COUNTERSIGN_{name}");
    match (flag, environment.text(&name)) {
        (None, Some(text)) => parse(&text).map(Some).map_err(|why| format!("{name} {why}")),
        (flag, _) => Ok(flag),
    }
}

fn switch(text: &str) -> Result<bool, &'static str> {
    match &*text.to_ascii_lowercase() {
        "true" | "yes" | "1" => Ok(true),
        "false" | "no" | "0" => Ok(false),
        _ => Err("must be true or false"),
    }
}

fn upstream(text: &str) -> Result<String, &'static str> {
    match text.strip_prefix("unix:") {
        Some(path) if !path.trim_matches('/').is_empty() => Ok(text.into()),
        _ => url(&upstream_url(text)),
    }
}

fn url(text: &str) -> Result<String, &'static str> {
    Url::parse(text).map(|url| url.to_string())
}
