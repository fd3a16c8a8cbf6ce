//! From an endpoint to a stream of bytes.

use std::{io, rc::Rc, time::Duration};

use tokio::{
    io::AsyncWriteExt,
    net::{TcpStream, UnixStream, lookup_host},
    time::timeout,
};
use tokio_rustls::TlsConnector;

use super::proxy::tunnel;
use crate::{
    config::{Address, Endpoint, Proxy},
    net::{
        transport::Transport,
        write_batch::{BatchedStream, WriteBatch},
    },
};

/// `limit` is the time that the caller will allow for all of it.
pub(super) async fn connect(
    endpoint: &Endpoint,
    limit: Duration,
    batch: &Rc<WriteBatch>,
) -> io::Result<Box<dyn Transport>> {
    let mut stream = match (&endpoint.address, &endpoint.proxy) {
        (Address::Unix(path), _) => return Ok(Box::new(UnixStream::connect(path).await?)),
        (_, Some(Proxy { host, port, .. })) | (Address::Tcp { host, port }, None) => {
            connect_tcp(host, *port, limit).await?
        }
    };
    stream.set_nodelay(true)?;
    if let Some(proxy) = &endpoint.proxy {
        tunnel(&mut stream, proxy, &endpoint.address).await?;
    }
    if endpoint.announces_source {
        let ends = ppp::v1::Addresses::from((stream.local_addr()?, stream.peer_addr()?));
        stream.write_all(ends.to_string().as_bytes()).await?;
    }
    let stream = BatchedStream::new(stream, batch.clone());
    Ok(match endpoint.tls.clone() {
        Some((config, name)) => Box::new(TlsConnector::from(config).connect(name, stream).await?),
        None => Box::new(stream),
    })
}

/// Resolves the name afresh. No address gets all the time, so that a silent one cannot hide the next.
async fn connect_tcp(host: &str, port: u16, limit: Duration) -> io::Result<TcpStream> {
    let addresses: Vec<_> = lookup_host((host, port)).await?.collect();
    let each = if addresses.len() > 1 { limit / 3 } else { limit };
    let mut last = io::Error::other("the name has no address");
    for address in addresses {
        match timeout(each, TcpStream::connect(address)).await.map_err(io::Error::from).flatten() {
            Ok(stream) => return Ok(stream),
            Err(error) => last = error,
        }
    }
    Err(last)
}
