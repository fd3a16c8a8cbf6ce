//! `countersign send`

mod destination;
mod sample;

use std::{
    ffi::{OsStr, OsString},
    fs::File,
    io::{self, Read},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    process::ExitCode,
};

use bytes::Bytes;
use clap::Args;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, header, uri::PathAndQuery};
use zeroize::Zeroizing;

use self::destination::Destination;
use super::{
    ConfigArgs, Outcome, Unusable, client, curl, listener,
    output::{self, BAD, GOOD},
    provider::Provider,
};
use crate::{
    config::{Config, Listener, Route, Url},
    crypto::Algorithm,
    net,
    pipeline::{Admitted, offline},
    scheme::Direction,
    text,
};

const MAX_FILE: u64 = 1 << 30;

#[derive(Args)]
pub(super) struct Send {
    #[command(flatten)]
    config: ConfigArgs,
    /// A path with its query, or a route's name [default: the only protected route]
    route: Option<String>,
    /// The body: text, @FILE, or @- for standard input [default for POST: the scheme's sample event]
    #[arg(short, long, value_name = "BODY", allow_hyphen_values = true)]
    data: Option<OsString>,
    /// The method [default: POST, or else the first that the route takes]
    #[arg(short = 'X', long, value_parser = method)]
    method: Option<Method>,
    /// A header, as "Name: value"; may be repeated
    #[arg(short = 'H', long = "header", value_name = "HEADER", value_parser = header_line)]
    headers: Vec<(HeaderName, HeaderValue)>,
    /// Sign with this key of the route, even if it is switched off [default: the first usable one]
    #[arg(long, value_name = "ID")]
    key_id: Option<String>,
    /// The key to sign with, for a route that has only a public key
    #[arg(long, value_name = "FILE")]
    private_key: Option<PathBuf>,
    /// Send to this base URL [default: the address that the inbound listener is on]
    #[arg(long, value_name = "URL", value_parser = Url::parse)]
    to: Option<Url>,
    /// Trust these certificates [default: the system's and the listener's own]
    #[arg(long, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// Print a curl command, and send nothing
    #[arg(long)]
    curl: bool,
}

impl Send {
    pub fn run(mut self) -> Outcome {
        let config = self.config.load()?;
        let listener = listener(&config, Direction::Inbound)?;
        let destination = Destination::new(listener, self.to.as_ref())?;
        let mut body = self.body()?;
        let mut admitted = self.choose(&config, listener, &destination, &body)?;
        if self.data.is_none()
            && admitted.head.method == Method::POST
            && let Some((mut headers, event)) = sample::event(&config, admitted.route)?
        {
            headers.extend(HeaderMap::from_iter(self.headers.drain(..)));
            self.headers = headers.iter().map(|(n, value)| (n.clone(), value.clone())).collect();
            body = event;
            admitted = self.choose(&config, listener, &destination, &body)?;
        }
        let private_key = self.private_key.as_deref().map(read).transpose()?.map(Zeroizing::new);
        let private_key = private_key.as_ref().map(|key| key.as_slice());
        let mut request =
            Provider { key_id: self.key_id.as_deref(), private_key }.sign(&admitted, body)?;
        *request.uri_mut() = destination.target(request.uri())?;
        let ca = self.ca.as_deref().map(read).transpose()?;
        let endpoint = destination.endpoint(admitted.route, ca.as_deref())?;

        if self.curl {
            let mut schemes = admitted.route.protection.iter().map(|p| &p.scheme);
            if schemes.any(|scheme| scheme.algorithms().contains(&Algorithm::Token)) {
                output::warning("this scheme sends the secret itself, so the command holds it");
            }
            output::text(curl::command(&request, &endpoint, self.ca.as_deref()) + "\n")?;
            return Ok(ExitCode::SUCCESS);
        }
        let response =
            net::runtime().map_err(Unusable::new)?.block_on(client::call(&endpoint, request))?;
        let (status, body) = (response.status(), response.body());
        let style = if status.is_success() { GOOD } else { BAD };
        output::text(format!("{style}{status}{style:#}\n"))?;
        output::bytes(body)?;
        if body.last().is_some_and(|last| *last != b'\n') {
            output::bytes(b"\n")?;
        }
        Ok(if status.is_success() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
    }

    fn body(&self) -> Result<Bytes, Unusable> {
        match self.data.as_deref().unwrap_or_default().as_bytes() {
            [b'@', path @ ..] => read(OsStr::from_bytes(path).as_ref()).map(Bytes::from),
            text => Ok(Bytes::copy_from_slice(text)),
        }
    }

    /// The one protected route that the arguments can mean, as the listener's own router sees it.
    fn choose<'c>(
        &self,
        config: &'c Config,
        listener: &'c Listener,
        destination: &Destination<'_>,
        body: &[u8],
    ) -> Result<Admitted<'c>, Unusable> {
        let protected = || listener.routes.iter().filter(|route| route.protection.is_some());
        let path = self.route.as_deref().filter(|route| route.starts_with('/'));
        let name = self.route.as_deref().filter(|_| path.is_none());
        let mut found = Vec::new();
        for route in protected().filter(|route| name.is_none_or(|name| name == route.label)) {
            let (head, ()) = self.head(route, path, destination, body)?.into_parts();
            let admitted = offline::admit(config, listener, head).ok();
            found.extend(admitted.filter(|admitted| std::ptr::eq(admitted.route, route)));
        }
        let problem = match (found.pop(), found.is_empty()) {
            (Some(admitted), true) => return Ok(admitted),
            (Some(_), false) => "several routes fit; choose by path or name, -X, or -H 'Host: …'",
            (None, _) => "no protected inbound route takes this request",
        };
        let routes: String = protected().map(|route| format!("\n  {}", describe(route))).collect();
        Err(Unusable::new(format!("{problem}{routes}")))
    }

    /// The request, with what the arguments leave open filled in to suit `route`.
    fn head(
        &self,
        route: &Route,
        path: Option<&str>,
        destination: &Destination<'_>,
        body: &[u8],
    ) -> Result<Request<()>, Unusable> {
        let methods = &route.rule.methods;
        let fallback = methods.first().filter(|_| !methods.contains(&Method::POST));
        let mut target = path.map_or_else(|| route.rule.path.sample("1"), String::from);
        if !route.rule.query.is_empty() && path.is_none() {
            target = format!("{target}?{}", route.rule.query.sample("1"));
        }
        let target = PathAndQuery::try_from(target).map_err(|_| {
            Unusable::new("the path is not valid; percent-encode its odd characters")
        })?;

        let mut headers: HeaderMap = self.headers.iter().cloned().collect();
        let host = HeaderValue::try_from(destination.host(route)).map_err(Unusable::new)?;
        headers.entry(header::HOST).or_insert(host);
        if let Some(first) = body.trim_ascii_start().first() {
            let is_json = b"{[".contains(first);
            let kind =
                if is_json { "application/json" } else { "application/x-www-form-urlencoded" };
            headers.entry(header::CONTENT_TYPE).or_insert(HeaderValue::from_static(kind));
        }
        let mut request = Request::new(());
        *request.method_mut() = self.method.as_ref().or(fallback).cloned().unwrap_or(Method::POST);
        *request.uri_mut() = target.into();
        *request.headers_mut() = headers;
        Ok(request)
    }
}

fn describe(route: &Route) -> String {
    if route.is_named {
        format!("{}{} ({})", route.path, route.rule.query, route.label)
    } else {
        route.label.clone()
    }
}

/// The file at `path`, or standard input for `-`.
fn read(path: &Path) -> Result<Vec<u8>, Unusable> {
    let source: io::Result<Box<dyn Read>> = match path.to_str() {
        Some("-") => Ok(Box::new(io::stdin())),
        _ => File::open(path).map(|file| Box::new(file) as _),
    };
    let mut bytes = Vec::new();
    let fault = match source.and_then(|source| source.take(MAX_FILE + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 <= MAX_FILE => return Ok(bytes),
        Ok(_) => format!("it is larger than {}", text::show_size(MAX_FILE)),
        Err(error) => error.to_string(),
    };
    Err(Unusable::new(format!("cannot read {}: {fault}", output::path(path))))
}

fn method(text: &str) -> Result<Method, &'static str> {
    text.to_ascii_uppercase().parse().map_err(|_| "expected a method, such as POST")
}

fn header_line(line: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let (name, value) = line.split_once(':').ok_or("expected \"Name: value\"")?;
    let name = name.parse().map_err(|_| "that is not a header's name")?;
    let value = HeaderValue::from_bytes(value.trim().as_bytes());
    Ok((name, value.map_err(|_| "a header cannot hold control characters")?))
}
