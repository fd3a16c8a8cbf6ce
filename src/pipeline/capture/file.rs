//! A capture file: `# name: value` lines, then the raw request. `docs/debugging.md` fixes the
//! format. Lines may be added to it, and none may change its meaning.

use std::{fmt, net::IpAddr};

use http::{HeaderName, HeaderValue, header, request::Parts};
use jiff::Timestamp;

use crate::{net::downstream::Peer, text};

/// No request begins like this, so a sender cannot choose the circumstances.
pub(super) const FIRST_LINE: &str = "# countersign capture";

/// What the request itself does not tell.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Circumstances {
    pub id: String,
    pub time: Timestamp,
    pub peer: IpAddr,
    pub tls: bool,
    /// See [`Peer::hides_client`].
    pub hides_client: bool,
    /// Whether its caller had a certificate that the listener required and accepted.
    pub had_certificate: bool,
    pub route: Option<String>,
    /// What the gateway said, if it found fault with the request or failed itself.
    pub refusal: Option<String>,
    /// As in the log. The first release did not write it, not even under monitor mode.
    pub outcome: Option<String>,
    /// The status of the answer, where there is no refusal to tell it.
    pub answer: Option<u16>,
    pub masked: Vec<Masked>,
    pub has_body: bool,
}

/// A part of the request that is no longer as it arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Masked {
    Target,
    Header(HeaderName),
    Body,
}

impl Circumstances {
    pub fn new(id: String, time: Timestamp, peer: IpAddr, tls: bool) -> Self {
        Self {
            id,
            time,
            peer,
            tls,
            hides_client: false,
            had_certificate: false,
            route: None,
            refusal: None,
            outcome: None,
            answer: None,
            masked: Vec::new(),
            has_body: true,
        }
    }

    /// Reads the comment lines before a request; `None` if they are not a capture's.
    pub fn read(lines: &[&str]) -> Result<Option<Self>, String> {
        let Some(start) = lines.iter().position(|line| *line == FIRST_LINE) else {
            return Ok(None);
        };
        let all = |name: &'static str| {
            let values = lines[start..].iter();
            values.filter_map(move |l| l.strip_prefix("# ")?.strip_prefix(name)?.strip_prefix(": "))
        };
        let one = |name| all(name).next().unwrap_or_default();
        let text = |name| all(name).next().map(|text| text::visible(text.as_bytes()));
        let damaged = |name: &str| format!("the capture's `{name}` line is missing or damaged");
        let masked = all("masked").map(|part| Masked::parse(part).ok_or_else(|| damaged("masked")));
        Ok(Some(Self {
            id: text::visible(one("id").as_bytes()),
            time: one("time").parse().map_err(|_| damaged("time"))?,
            peer: one("peer").parse().map_err(|_| damaged("peer"))?,
            tls: one("tls").parse().map_err(|_| damaged("tls"))?,
            hides_client: one("client") == "hidden",
            had_certificate: one("certificate") == "accepted",
            route: text("route"),
            refusal: text("refusal"),
            outcome: text("outcome"),
            answer: one("status").parse().ok(),
            masked: masked.collect::<Result<_, _>>()?,
            has_body: one("body") != "missing",
        }))
    }

    pub fn peer(&self) -> Peer {
        Peer { hides_client: self.hides_client, ..Peer::new(self.peer, self.tls) }
    }

    pub fn outcome(&self) -> &str {
        self.outcome.as_deref().unwrap_or("refused")
    }

    /// The status that the caller got, if that is known.
    pub fn status(&self) -> Option<u16> {
        let of_refusal = || self.refusal.as_ref()?.split(' ').next()?.parse().ok();
        if self.was_passed_on() { self.answer } else { self.answer.or_else(of_refusal) }
    }

    /// The refusal's code.
    pub fn reason(&self) -> Option<&str> {
        self.refusal.as_ref()?.split([' ', ':']).nth(1)
    }

    /// What the gateway said or did, in a few words.
    pub fn summary(&self) -> String {
        let parts = [
            self.outcome.clone().filter(|_| !self.was_refused()),
            self.answer.map(|s| s.to_string()),
            self.refusal.clone(),
        ];
        Vec::from_iter(parts.into_iter().flatten()).join(", ")
    }

    /// Whether the gateway found fault with it, even if monitor mode then let it through.
    pub fn is_at_fault(&self) -> bool {
        self.refusal.as_ref().is_some_and(|refusal| refusal.starts_with('4'))
    }

    pub fn was_refused(&self) -> bool {
        self.outcome() == "refused"
    }

    /// Whether the application has taken it, or a copy, or is going to. An unknown outcome counts.
    pub fn was_passed_on(&self) -> bool {
        match self.outcome() {
            "refused" | "failed" | "handshake" | "answered" => false,
            "verified" => self.answer.is_none_or(|status| status < 300),
            _ => true,
        }
    }
}

impl fmt::Display for Circumstances {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, time, peer, tls, .. } = self;
        write!(f, "{FIRST_LINE}\r\n# id: {id}\r\n# time: {time}\r\n# peer: {peer}\r\n")?;
        write!(f, "# tls: {tls}\r\n")?;
        let optional = [
            ("client", self.hides_client.then(|| "hidden".into())),
            ("certificate", self.had_certificate.then(|| "accepted".into())),
            ("route", self.route.clone()),
            ("refusal", self.refusal.clone()),
            ("outcome", self.outcome.clone()),
            ("status", self.answer.map(|status| status.to_string())),
        ];
        for (name, value) in optional.into_iter().filter_map(|(name, value)| Some((name, value?))) {
            write!(f, "# {name}: {}\r\n", value.replace(char::is_control, " "))?;
        }
        self.masked.iter().try_for_each(|part| write!(f, "# masked: {part}\r\n"))?;
        f.write_str(if self.has_body { "" } else { "# body: missing\r\n" })
    }
}

impl Masked {
    fn parse(text: &str) -> Option<Self> {
        match text {
            "target" => Some(Self::Target),
            "body" => Some(Self::Body),
            _ => text.strip_prefix("header ")?.parse().ok().map(Self::Header),
        }
    }
}

impl fmt::Display for Masked {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Target => f.write_str("target"),
            Self::Header(name) => write!(f, "header {name}"),
            Self::Body => f.write_str("body"),
        }
    }
}

/// The body is always framed, so that an editor's final newline cannot become part of it.
pub(super) fn write(about: &mut Circumstances, head: &Parts, body: Option<&[u8]>) -> Vec<u8> {
    about.has_body = body.is_some();
    let mut headers = head.headers.clone();
    let chunked = headers.contains_key(header::TRANSFER_ENCODING);
    if let (Some(body), false) = (body, chunked)
        && (about.masked.contains(&Masked::Body)
            || !body.is_empty() && !headers.contains_key(header::CONTENT_LENGTH))
    {
        headers.insert(header::CONTENT_LENGTH, HeaderValue::from(body.len()));
    }
    let mut raw =
        format!("{about}{} {} {:?}\r\n", head.method, head.uri, head.version).into_bytes();
    for (name, value) in &headers {
        raw.extend([name.as_ref(), &b": "[..], value.as_bytes(), b"\r\n"].concat());
    }
    raw.extend(b"\r\n");
    match body {
        Some([]) if chunked => raw.extend(b"0\r\n\r\n"),
        Some(body) if chunked => {
            raw.extend(format!("{:x}\r\n", body.len()).bytes());
            raw.extend(body);
            raw.extend(b"\r\n0\r\n\r\n");
        }
        _ => raw.extend(body.unwrap_or_default()),
    }
    raw
}
