//! One caller's connection, up to the point where it speaks HTTP.

use std::{io, net::SocketAddr, rc::Rc, sync::Arc};

use rustls::ServerConfig;
use tokio::{net::TcpStream, time::timeout};
use tokio_rustls::TlsAcceptor;
use tracing::{debug, info};

use super::{
    activity::Activity,
    close,
    handler::{Handler, Settings},
    http1, http2,
    peer::Peer,
    proxy_protocol::{self, Error},
};
use crate::net::{
    transport::Transport,
    write_batch::{BatchedStream, WriteBatch},
};

/// Serves a connection until it is closed. The handler is made once the peer is known.
/// What most connections never need is boxed, to keep the many idle ones small.
pub(crate) async fn serve<H: Handler>(
    mut tcp: TcpStream,
    address: SocketAddr,
    mut settings: Settings,
    batch: Rc<WriteBatch>,
    handler: impl FnOnce(Peer) -> Rc<H>,
) {
    let patience = settings.limits.header_timeout;
    let (mut peer, mut refusal) = (Peer::new(address.ip(), settings.tls.is_some()), None);
    if settings.expects_proxy_header {
        match Box::pin(timeout(patience, proxy_protocol::read(&mut tcp))).await {
            Ok(Ok(Some(client))) => peer = Peer::new(client, peer.tls),
            Ok(Ok(None)) => peer.hides_client = true,
            Ok(Err(Error::Refused(why))) => refusal = Some(why),
            Ok(Err(Error::Closed)) => return,
            Err(_) => return debug!(source = %peer.ip, "no PROXY protocol header arrived in time"),
        }
    }
    let (source, stream) = (peer.ip, BatchedStream::new(tcp, batch));
    if let Some(refusal) = refusal {
        return Box::pin(close::refuse(Box::new(stream), handler(peer).refuse(refusal))).await;
    }

    let queue = stream.view();
    let (transport, is_http2): (Box<dyn Transport>, _) = match settings.tls.take() {
        None => (Box::new(stream), false),
        Some(tls) => match Box::pin(timeout(patience, handshake(stream, tls, &mut peer))).await {
            Ok(Ok(secured)) => secured,
            Ok(Err(error)) if concerns_certificate(&error) => {
                return info!(%source, %error, "client certificate refused");
            }
            Ok(Err(error)) => return debug!(%source, %error, "TLS handshake failed"),
            Err(_) => return debug!(%source, "TLS handshake timed out"),
        },
    };
    let (handler, activity) = (handler(peer), Activity::of_connection());
    let http2 = match is_http2 {
        true => Some(transport),
        false => http1::serve(transport, &queue, &handler, &activity, &mut settings).await,
    };
    if let Some(transport) = http2 {
        Box::pin(http2::serve(transport, handler, activity, settings)).await;
    }
}

/// Also says whether the caller chose HTTP/2.
async fn handshake(
    stream: BatchedStream,
    tls: Arc<ServerConfig>,
    peer: &mut Peer,
) -> io::Result<(Box<dyn Transport>, bool)> {
    let stream = TlsAcceptor::from(tls).accept(stream).await?;
    let (_, session) = stream.get_ref();
    peer.certificates = session.peer_certificates().unwrap_or_default().to_vec();
    let is_http2 = session.alpn_protocol() == Some(b"h2");
    Ok((Box::new(stream), is_http2))
}

fn concerns_certificate(error: &io::Error) -> bool {
    matches!(
        error.get_ref().and_then(|error| error.downcast_ref()),
        Some(rustls::Error::NoCertificatesPresented | rustls::Error::InvalidCertificate(_))
    )
}
