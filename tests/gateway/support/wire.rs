//! One end of a connection, for a client or an upstream: raw bytes out, bytes or messages in.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    net::{Shutdown, SocketAddr, TcpStream},
    sync::Arc,
    time::Duration,
};

use rustls::{ClientConfig, ClientConnection, ServerConfig, ServerConnection, StreamOwned};
use socket2::Socket;

use super::{Identity, Message, PATIENCE};

pub struct Wire {
    stream: BufReader<Box<dyn Stream>>,
    socket: Arc<Socket>,
}

impl Wire {
    pub fn connect(address: SocketAddr) -> Self {
        Self::over(dial(address), |socket| Box::new(socket))
    }

    /// Trusts only `server`'s authority.
    pub fn connect_tls(address: SocketAddr, server: &Identity) -> Self {
        Self::connect_with(address, server.client(&[]))
    }

    pub fn connect_with(address: SocketAddr, client: Arc<ClientConfig>) -> Self {
        let tls = ClientConnection::new(client, "localhost".try_into().unwrap());
        Self::over(dial(address), |socket| Box::new(StreamOwned::new(tls.unwrap(), socket)))
    }

    pub(super) fn accept(socket: Socket, tls: Option<Arc<ServerConfig>>) -> Self {
        Self::over(socket, |socket| match tls {
            Some(tls) => Box::new(StreamOwned::new(ServerConnection::new(tls).unwrap(), socket)),
            None => Box::new(socket),
        })
    }

    fn over(socket: Socket, wrap: impl FnOnce(Shared) -> Box<dyn Stream>) -> Self {
        // These fail on a Unix socket or a connection that is already gone, and neither matters.
        let _ = socket.set_tcp_nodelay(true);
        let _ = socket.set_read_timeout(Some(PATIENCE));
        let _ = socket.set_write_timeout(Some(PATIENCE));
        let socket = Arc::new(socket);
        Self { stream: BufReader::new(wrap(Shared(socket.clone()))), socket }
    }

    /// Sends a request and reads its response.
    #[track_caller]
    pub fn send(&mut self, request: &Message) -> Message {
        self.try_send(request).expect("no response")
    }

    pub fn try_send(&mut self, request: &Message) -> io::Result<Message> {
        self.try_write(request.bytes())?;
        if request.method() == "HEAD" { self.try_head() } else { self.try_message() }
    }

    #[track_caller]
    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.try_write(bytes).expect("cannot write");
        self
    }

    pub fn try_write(&mut self, bytes: impl AsRef<[u8]>) -> io::Result<()> {
        self.stream.get_mut().write_all(bytes.as_ref())?;
        self.stream.get_mut().flush()
    }

    /// Writes one chunk. An empty one ends the body.
    #[track_caller]
    pub fn write_chunk(&mut self, data: impl AsRef<[u8]>) -> &mut Self {
        let data = data.as_ref();
        self.write([format!("{:x}\r\n", data.len()).as_bytes(), data, b"\r\n"].concat())
    }

    #[track_caller]
    pub fn message(&mut self) -> Message {
        self.try_message().expect("no whole message")
    }

    pub fn try_message(&mut self) -> io::Result<Message> {
        let mut message = self.try_head()?;
        self.try_body(&mut message)?;
        Ok(message)
    }

    /// Leaves the body unread.
    #[track_caller]
    pub fn head(&mut self) -> Message {
        self.try_head().expect("no head")
    }

    pub fn try_head(&mut self) -> io::Result<Message> {
        Ok(Message { line: self.line()?, headers: self.fields()?, ..Message::default() })
    }

    /// Reads the body that `message`'s head announces (RFC 9112, section 6.3).
    pub fn try_body(&mut self, message: &mut Message) -> io::Result<()> {
        let response = message.line.starts_with("HTTP/");
        if response && matches!(message.status(), 100..200 | 204 | 304) {
            return Ok(());
        }
        if message.header("Transfer-Encoding").is_some() {
            while let Some(chunk) = self.try_chunk()? {
                message.body.extend(chunk);
            }
            message.trailers = self.fields()?;
        } else if let Some(length) = message.header("Content-Length") {
            message.body = self.try_bytes(length.parse().map_err(io::Error::other)?)?;
        } else if response {
            self.stream.read_to_end(&mut message.body)?;
        }
        Ok(())
    }

    /// `None` is the last chunk, after which the trailers are still unread.
    pub fn try_chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        match usize::from_str_radix(&self.line()?, 16).map_err(io::Error::other)? {
            0 => Ok(None),
            size => Ok(Some(self.try_bytes(size)?)).and_then(|data| self.line().map(|_| data)),
        }
    }

    pub fn try_bytes(&mut self, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        self.stream.read_exact(&mut bytes).map(|()| bytes)
    }

    /// Waits for the other end to close or reset, and gives what came first.
    #[track_caller]
    pub fn rest(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.stream.read_to_end(&mut rest) {
            assert_ne!(error.kind(), io::ErrorKind::WouldBlock, "the connection stayed open");
        }
        rest
    }

    pub fn half_close(&mut self) -> &mut Self {
        self.socket.shutdown(Shutdown::Write).unwrap();
        self
    }

    /// Closes with a TCP reset.
    pub fn reset(self) {
        let _ = self.socket.set_linger(Some(Duration::ZERO));
    }

    /// The socket beneath any TLS, for writing from another thread.
    pub fn socket(&self) -> Arc<Socket> {
        self.socket.clone()
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = Vec::new();
        self.stream.read_until(b'\n', &mut line)?;
        let line = line.strip_suffix(b"\r\n").ok_or(io::ErrorKind::UnexpectedEof)?;
        Ok(String::from_utf8_lossy(line).into())
    }

    fn fields(&mut self) -> io::Result<Vec<(String, String)>> {
        let mut fields = Vec::new();
        while let Some((name, value)) = self.line()?.split_once(':') {
            fields.push((name.into(), value.trim().into()));
        }
        Ok(fields)
    }
}

fn dial(address: SocketAddr) -> Socket {
    TcpStream::connect_timeout(&address, PATIENCE).expect("cannot connect").into()
}

trait Stream: Read + Write + Send {}

impl<T: Read + Write + Send> Stream for T {}

/// Sharing a socket, unlike cloning it, costs no second descriptor.
struct Shared(Arc<Socket>);

impl Read for Shared {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        (&*self.0).read(buffer)
    }
}

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self.0).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
