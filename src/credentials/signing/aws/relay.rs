//! Makes the SDK's HTTP calls with the gateway's client.
//!
//! The SDK wants a client that can cross threads, and ours cannot. So the SDK gets one end of a
//! channel, and whoever awaits the SDK runs [`Relay::serve`] beside it.

use std::{convert::Infallible, future::pending, time::Duration};

use aws_smithy_runtime_api::client::{
    http::{
        HttpConnector, HttpConnectorFuture, SharedHttpClient, SharedHttpConnector, http_client_fn,
    },
    orchestrator::{HttpRequest, HttpResponse},
    result::ConnectorError,
};
use aws_smithy_types::body::SdkBody;
use bytes::Bytes;
use http::{Request, Response, header::CONTENT_LENGTH};
use tokio::sync::{mpsc, oneshot};

use super::trouble::LastCall;
use crate::{config::Access, credentials::call, net::upstream::Client};

const MAX_ANSWER: usize = 256 << 10;

pub(super) struct Relay<'a> {
    client: &'a Client,
    access: &'a Access,
    calls: mpsc::Receiver<Call>,
    pub last_call: Option<LastCall>,
}

struct Call {
    request: Request<Bytes>,
    patience: Option<Duration>,
    answer: oneshot::Sender<Result<Response<Bytes>, String>>,
}

#[derive(Clone, Debug)]
struct Connector {
    calls: mpsc::Sender<Call>,
    /// The SDK's own limit, which is short for the metadata services.
    patience: Option<Duration>,
}

impl<'a> Relay<'a> {
    pub fn new(client: &'a Client, access: &'a Access) -> (Self, SharedHttpClient) {
        let (sender, calls) = mpsc::channel(1);
        let http = http_client_fn(move |settings, _| {
            let limits = settings.connect_timeout().zip(settings.read_timeout());
            let patience = limits.map(|(connect, read)| connect + read);
            SharedHttpConnector::new(Connector { calls: sender.clone(), patience })
        });
        (Self { client, access, calls, last_call: None }, http)
    }

    pub async fn serve(&mut self) -> Infallible {
        while let Some(Call { request, patience, answer }) = self.calls.recv().await {
            let host = request.uri().host().unwrap_or_default().to_owned();
            // In case the SDK gives up first.
            self.last_call = Some(LastCall::unanswered(&host, "it took too long"));
            let outcome = self.call(request, patience).await;
            self.last_call = Some(match &outcome {
                Ok(answer) => LastCall::answered(&host, answer),
                Err(why) => LastCall::unanswered(&host, why),
            });
            // The SDK may have stopped waiting.
            let _ = answer.send(outcome);
        }
        pending().await
    }

    /// Plain HTTP is allowed: the metadata services speak it, and the SDK checks their addresses.
    async fn call(
        &self,
        request: Request<Bytes>,
        patience: Option<Duration>,
    ) -> Result<Response<Bytes>, String> {
        let endpoint = self.access.endpoint(request.uri());
        let endpoint = endpoint.map_err(|why| format!("its address {why}"))?;
        let patience = patience.unwrap_or(Duration::MAX).min(self.access.settings.timeout);
        let answer = call::once(self.client, &endpoint, request, patience, MAX_ANSWER).await?;
        Ok(without_role_user(answer))
    }
}

/// The SDK wants an account's number from this optional part of STS's answer, and gives up where
/// MinIO leaves it empty. Signing has no use for the number.
fn without_role_user(mut answer: Response<Bytes>) -> Response<Bytes> {
    let cut = |xml: &str| {
        let (before, rest) = xml.split_once("<AssumedRoleUser>")?;
        Some([before, rest.split_once("</AssumedRoleUser>")?.1].concat())
    };
    if let Some(shorter) = str::from_utf8(answer.body()).ok().and_then(cut) {
        answer.headers_mut().remove(CONTENT_LENGTH);
        *answer.body_mut() = shorter.into();
    }
    answer
}

impl HttpConnector for Connector {
    fn call(&self, request: HttpRequest) -> HttpConnectorFuture {
        let Self { calls, patience } = self.clone();
        let exchange = async move {
            let request = request.try_into_http1x().or(Err("the request is not valid"))?;
            let request =
                request.map(|body| Bytes::copy_from_slice(body.bytes().unwrap_or_default()));
            let (answer, answered) = oneshot::channel();
            calls.send(Call { request, patience, answer }).await.or(Err("the fetch is over"))?;
            let answer = answered.await.or(Err("the fetch is over"))??.map(SdkBody::from);
            HttpResponse::try_from(answer).or(Err(String::from("the answer is not valid")))
        };
        HttpConnectorFuture::new(async {
            exchange.await.map_err(|why| ConnectorError::io(why.into()))
        })
    }
}
