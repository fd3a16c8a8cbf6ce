//! An HTTP/2 client, on the h2 crate.

use std::sync::Arc;

use bytes::Bytes;
use h2::{RecvStream, SendStream, client};
use http::{Request, Response};
use rustls::ClientConfig;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    time::timeout,
};
use tokio_rustls::TlsConnector;

use super::{Gateway, Identity, Message, PATIENCE};

pub struct Http2(client::SendRequest<Bytes>);

impl Http2 {
    /// With prior knowledge.
    pub async fn connect(gateway: &Gateway) -> Self {
        Self::over(TcpStream::connect(gateway.inbound()).await.unwrap()).await
    }

    pub async fn negotiate(gateway: &Gateway, server: &Identity) -> Self {
        Self::negotiate_with(gateway, server.client(&[])).await
    }

    pub async fn negotiate_with(gateway: &Gateway, mut client: Arc<ClientConfig>) -> Self {
        Arc::make_mut(&mut client).alpn_protocols = vec!["h2".into(), "http/1.1".into()];
        let tcp = TcpStream::connect(gateway.inbound()).await.unwrap();
        let connector = TlsConnector::from(client);
        let tls = connector.connect("localhost".try_into().unwrap(), tcp).await.unwrap();
        assert_eq!(tls.get_ref().1.alpn_protocol(), Some(&b"h2"[..]));
        Self::over(tls).await
    }

    async fn over(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static) -> Self {
        let (sender, connection) = client::handshake(stream).await.unwrap();
        tokio::spawn(connection);
        Self(sender)
    }

    /// Whether a further request could be sent on it.
    pub async fn is_open(&self) -> bool {
        self.0.clone().ready().await.is_ok()
    }

    pub async fn send(&self, request: &Message) -> Message {
        let (response, mut body) = self.open(request, request.body.is_empty()).await;
        if !request.body.is_empty() {
            body.send_data(request.body.clone().into(), true).unwrap();
        }
        Self::finish(response).await
    }

    /// Sends the head alone. The first `Host` becomes the authority.
    pub async fn open(
        &self,
        request: &Message,
        ends: bool,
    ) -> (client::ResponseFuture, SendStream<Bytes>) {
        let host = request.headers.iter().position(|(name, _)| name == "Host").unwrap();
        let mut headers = request.headers.clone();
        let uri = format!("https://{}{}", headers.remove(host).1, request.target());
        let head = Request::builder().method(request.method()).uri(uri);
        let head = headers.iter().fold(head, |head, (name, value)| head.header(name, value));
        let mut sender = self.0.clone().ready().await.unwrap();
        sender.send_request(head.body(()).unwrap(), ends).unwrap()
    }

    pub async fn finish(response: client::ResponseFuture) -> Message {
        let whole = async { collect(response.await.unwrap()).await };
        timeout(PATIENCE, whole).await.expect("no whole response")
    }
}

async fn collect(response: Response<RecvStream>) -> Message {
    let (head, mut body) = response.into_parts();
    let mut message = Message { line: format!("HTTP/2 {}", head.status), ..Message::default() };
    for (name, value) in &head.headers {
        message = message.and(name.as_str(), value.to_str().unwrap());
    }
    while let Some(data) = body.data().await {
        let data = data.unwrap();
        body.flow_control().release_capacity(data.len()).unwrap();
        message.body.extend(data);
    }
    message
}
