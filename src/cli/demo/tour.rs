//! The requests that the demo sends, and what must become of each.

use std::net::SocketAddr;

use bytes::Bytes;
use http::{Request, header};
use jiff::Timestamp;
use serde_json::Value;

use super::sample::Sample;
use crate::{
    cli::{
        Unusable, client, curl, listener,
        output::{self, BAD, GOOD, STRONG},
        provider::Provider,
    },
    config::Config,
    pipeline::{Admitted, offline},
    scheme::Direction,
};

/// A request, and a change to a signed part of it.
struct Stop {
    title: &'static str,
    method: &'static str,
    target: &'static str,
    body: &'static str,
    /// Text of the target or the body, and a replacement of the same length.
    forgery: (&'static str, &'static str),
}

const AGORA: Stop = Stop {
    title: "Agora asks for usage",
    method: "GET",
    target: "/usage?fromTs=1767139200&toTs=1767225599&pageNum=1",
    body: "",
    forgery: ("pageNum=1", "pageNum=2"),
};

const INBOUND: [Stop; 4] = [
    AGORA,
    Stop {
        title: "Agora creates an account",
        method: "POST",
        target: "/customers/new",
        body: r#"{"planId":"basic","customerId":"1001","customerName":"Example Ltd"}"#,
        forgery: (r#""planId":"basic""#, r#""planId":"ultra""#),
    },
    Stop {
        title: "Wonder reports a payment",
        method: "POST",
        target: "/wonder/webhook",
        body: r#"{"order":"A-1001","paid":"10.00"}"#,
        forgery: (r#""paid":"10.00""#, r#""paid":"99.00""#),
    },
    Stop {
        title: "A partner calls with AWS Signature V2",
        method: "GET",
        target: "/partner/orders?Action=Refund&Amount=10",
        body: "",
        forgery: ("Amount=10", "Amount=99"),
    },
];

/// iGV does not sign the body, so only the replay rules can catch this forgery.
const IGV: Stop = Stop {
    title: "iGV reports an order",
    method: "POST",
    target: "/igv/callback",
    body: r#"{"order":"G-2002","quantity":1}"#,
    forgery: (r#""quantity":1"#, r#""quantity":9"#),
};

const OUTBOUND: [Stop; 2] = [
    Stop {
        title: "The application calls Wonder",
        method: "POST",
        target: "/wonder/svc/payment/api/v1/openapi/echo",
        body: r#"{"message":"hello"}"#,
        forgery: (r#""message":"hello""#, r#""message":"howdy""#),
    },
    Stop {
        title: "The application calls AWS, with the gateway as http_proxy",
        method: "GET",
        target: "http://sdb.amazonaws.com/?Action=ListDomains&Version=2009-04-15",
        body: "",
        forgery: ("Version=2009", "Version=2007"),
    },
];

pub(super) struct Tour<'a> {
    pub config: &'a Config,
    pub private_key: &'a [u8],
    pub inbound: SocketAddr,
    pub outbound: SocketAddr,
    pub application: &'a Sample,
    pub vendor: &'a Sample,
}

/// A request to send, with the status that it must get and whether the sample must see it.
struct Trial {
    what: String,
    request: Request<Bytes>,
    to: SocketAddr,
    expected: (u16, bool),
}

impl Tour<'_> {
    /// Prints each outcome, and returns how many were wrong.
    pub async fn run(&self) -> Result<usize, Unusable> {
        let mut wrong = 0;
        for stop in &INBOUND {
            wrong += self.visit(stop, Direction::Inbound, self.signed_by_provider(stop)?).await?;
        }
        wrong += self.visit(&IGV, Direction::Inbound, self.signed_without_body(&IGV)?).await?;
        for stop in &OUTBOUND {
            wrong += self.visit(stop, Direction::Outbound, self.signed_by_gateway(stop)?).await?;
        }
        Ok(wrong)
    }

    /// A command that goes on working, because Agora signs no time.
    pub fn curl(&self) -> Result<String, Unusable> {
        Ok(curl::command(&self.genuine(&AGORA)?, &self.inbound.into(), None))
    }

    fn signed_by_provider(&self, stop: &Stop) -> Result<Vec<Trial>, Unusable> {
        let (request, to) = (self.genuine(stop)?, self.inbound);
        let forged = stop.forge(&request, to, (401, false))?;
        Ok(vec![Trial { what: "genuine".into(), request, to, expected: (200, true) }, forged])
    }

    fn signed_without_body(&self, stop: &Stop) -> Result<Vec<Trial>, Unusable> {
        let (genuine, to) = (self.genuine(stop)?, self.inbound);
        let mut renamed = genuine.clone();
        renamed.headers_mut().insert("x-request-id", 2002.into());
        let trial =
            |what: &str, request, expected| Trial { what: what.into(), request, to, expected };
        Ok(vec![
            trial("genuine", genuine.clone(), (200, true)),
            trial("tampered: X-Request-Id", renamed, (401, false)),
            stop.forge(&genuine, to, (403, false))?,
            trial("genuine, sent again", genuine, (200, false)),
        ])
    }

    /// The forgery goes straight to the vendor, to show that it does check.
    fn signed_by_gateway(&self, stop: &Stop) -> Result<Vec<Trial>, Unusable> {
        let (request, to) = (stop.request(self.outbound)?, self.outbound);
        let admitted = self.admit(Direction::Outbound, &request)?;
        let signed = offline::sign(self.config, admitted, stop.body.into(), Timestamp::now());
        let forged =
            stop.forge(&signed.map_err(Unusable::new)?, self.vendor.address, (401, true))?;
        let what = "signed by the gateway".into();
        Ok(vec![Trial { what, request, to, expected: (200, true) }, forged])
    }

    fn genuine(&self, stop: &Stop) -> Result<Request<Bytes>, Unusable> {
        let admitted = self.admit(Direction::Inbound, &stop.request(self.inbound)?)?;
        let private_key =
            admitted.keys().iter().all(|key| !key.can_sign()).then_some(self.private_key);
        Provider { key_id: None, private_key }.sign(&admitted, stop.body.into())
    }

    fn admit(&self, side: Direction, request: &Request<Bytes>) -> Result<Admitted<'_>, Unusable> {
        let listener = listener(self.config, side)?;
        offline::admit(self.config, listener, request.clone().into_parts().0).map_err(Unusable::new)
    }

    async fn visit(
        &self,
        stop: &Stop,
        side: Direction,
        trials: Vec<Trial>,
    ) -> Result<usize, Unusable> {
        let path = stop.target.split('?').next().unwrap_or_default();
        output::text(format!("\n{STRONG}{}{STRONG:#}: {} {path}\n", stop.title, stop.method))?;
        let sample = if side == Direction::Inbound { self.application } else { self.vendor };
        let mut wrong = 0;
        for Trial { what, request, to, expected } in trials {
            let before = sample.requests();
            let response = client::call(&to.into(), request).await?;
            let (status, seen) = (response.status(), sample.requests() > before);
            let body: Value = serde_json::from_slice(response.body()).unwrap_or_default();
            let reason = body["reason"].as_str().or(status.canonical_reason()).unwrap_or_default();
            let fate = match (side, seen) {
                (Direction::Inbound, true) => "the application saw it",
                (Direction::Inbound, false) => "the application saw nothing",
                (Direction::Outbound, true) if status.is_success() => "the vendor accepted it",
                (Direction::Outbound, true) => "the vendor refused it",
                (Direction::Outbound, false) => "the vendor saw nothing",
            };
            let status = status.as_u16();
            let is_right = (status, seen) == expected;
            let (style, mark) = if is_right { (GOOD, "ok") } else { (BAD, "WRONG") };
            output::text(format!(
                "  {style}{mark}{style:#} {what:27} {status} {reason:18}  {fate}\n"
            ))?;
            wrong += usize::from(!is_right);
        }
        Ok(wrong)
    }
}

impl Stop {
    fn request(&self, to: SocketAddr) -> Result<Request<Bytes>, Unusable> {
        let mut request = Request::builder().method(self.method).uri(self.target);
        let named = request.uri_ref().and_then(|uri| uri.host()).map(String::from);
        request = request.header(header::HOST, named.unwrap_or_else(|| to.to_string()));
        if !self.body.is_empty() {
            request = request.header(header::CONTENT_TYPE, "application/json");
        }
        request.body(self.body.into()).map_err(Unusable::new)
    }

    fn forge(
        &self,
        signed: &Request<Bytes>,
        to: SocketAddr,
        expected: (u16, bool),
    ) -> Result<Trial, Unusable> {
        let (old, new) = self.forgery;
        let mut request =
            signed.clone().map(|body| String::from_utf8_lossy(&body).replace(old, new).into());
        *request.uri_mut() =
            signed.uri().to_string().replace(old, new).parse().map_err(Unusable::new)?;
        Ok(Trial { what: format!("tampered: {new}"), request, to, expected })
    }
}
