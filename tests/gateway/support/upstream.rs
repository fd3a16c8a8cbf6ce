//! A stand-in for the application or the vendor, which records what reaches it.

use std::{
    collections::VecDeque,
    io,
    net::{Shutdown, SocketAddr, TcpStream},
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use rustls::ServerConfig;
use socket2::{SockAddr, Socket, Type};
use tempfile::TempDir;

use super::{Identity, Message, Wire, eventually};

/// Answers `200 ok` until it is told otherwise. Dropping it closes its port.
pub struct Upstream {
    /// The value for `upstream` in a config.
    pub url: String,
    address: SockAddr,
    listener: Arc<Socket>,
    state: Arc<State>,
    _folder: Option<TempDir>,
}

#[derive(Clone)]
pub enum Answer {
    Reply(Message),
    Computed(Arc<dyn Fn(&Message) -> Message + Send + Sync>),
    After(Duration, Box<Answer>),
    /// Waits for [`Upstream::release`].
    Held(Box<Answer>),
    /// Says nothing until the gateway closes the connection.
    Hang,
    Close,
    Reset,
    /// Gets the connection as soon as the head is read, and closes it on return.
    Takeover(Arc<Script>),
}

type Script = dyn Fn(Message, &mut Wire) + Send + Sync;

#[derive(Default)]
struct State {
    accepted: AtomicUsize,
    closed: AtomicUsize,
    released: AtomicBool,
    stopped: AtomicBool,
    requests: Mutex<Vec<Message>>,
    next: Mutex<VecDeque<Answer>>,
    usual: Mutex<Option<Answer>>,
}

impl Answer {
    pub fn status(status: u16) -> Self {
        Self::Reply(Message::response(status, "ok"))
    }

    pub fn computed(reply: impl Fn(&Message) -> Message + Send + Sync + 'static) -> Self {
        Self::Computed(Arc::new(reply))
    }

    pub fn after(self, delay: Duration) -> Self {
        Self::After(delay, self.into())
    }

    pub fn held(self) -> Self {
        Self::Held(self.into())
    }

    pub fn takeover(script: impl Fn(Message, &mut Wire) + Send + Sync + 'static) -> Self {
        Self::Takeover(Arc::new(script))
    }
}

impl Upstream {
    pub fn start() -> Self {
        Self::at(([127, 0, 0, 1], 0).into())
    }

    /// For coming back on the port of one that was dropped.
    pub fn at(address: SocketAddr) -> Self {
        Self::listen(address.into(), None, None)
    }

    pub fn tls(identity: &Identity) -> Self {
        Self::listen(SocketAddr::from(([127, 0, 0, 1], 0)).into(), Some(identity.server()), None)
    }

    /// Takes only callers with a certificate from the authority of `client`.
    pub fn mutual_tls(identity: &Identity, client: &Identity) -> Self {
        let tls = identity.server_for(client);
        Self::listen(SocketAddr::from(([127, 0, 0, 1], 0)).into(), Some(tls), None)
    }

    /// An HTTP proxy that connects each caller to `server`, whatever it has asked for.
    pub fn proxy_to(server: &Self) -> Self {
        let (proxy, address) = (Self::start(), server.address());
        proxy.always(Answer::takeover(move |_, wire| {
            wire.write("HTTP/1.1 200 Connection established\r\nVia: test\r\n\r\n");
            let (caller, server) = (wire.socket(), TcpStream::connect(address).unwrap());
            thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut &server, &mut &*caller));
                drop(io::copy(&mut &*caller, &mut &server));
            });
        }));
        proxy
    }

    pub fn unix() -> Self {
        let folder = TempDir::new().unwrap();
        Self::listen(SockAddr::unix(folder.path().join("app.sock")).unwrap(), None, Some(folder))
    }

    pub fn address(&self) -> SocketAddr {
        self.address.as_socket().unwrap()
    }

    /// Sets the answer to every request from now on.
    pub fn always(&self, answer: Answer) {
        *self.state.usual.lock().unwrap() = Some(answer);
    }

    /// Queues an answer for one request.
    pub fn once(&self, answer: Answer) {
        self.state.next.lock().unwrap().push_back(answer);
    }

    /// Lets go every held answer, now and later.
    pub fn release(&self) {
        self.state.released.store(true, SeqCst);
    }

    /// How many connections were ever accepted.
    pub fn connections(&self) -> usize {
        self.state.accepted.load(SeqCst)
    }

    pub fn open_connections(&self) -> usize {
        let closed = self.state.closed.load(SeqCst);
        self.connections() - closed
    }

    /// A request is recorded before it is answered.
    pub fn requests(&self) -> Vec<Message> {
        self.state.requests.lock().unwrap().clone()
    }

    pub fn count(&self) -> usize {
        self.state.requests.lock().unwrap().len()
    }

    #[track_caller]
    pub fn last(&self) -> Message {
        let last = self.state.requests.lock().unwrap().last().cloned();
        last.expect("no request reached the upstream")
    }

    #[track_caller]
    pub fn wait_for(&self, count: usize) {
        eventually(&format!("the upstream has {count} requests"), || self.count() >= count);
    }

    #[track_caller]
    pub fn assert_untouched(&self) {
        assert_eq!(self.connections(), 0, "the upstream got {:?}", self.requests());
    }

    fn listen(address: SockAddr, tls: Option<Arc<ServerConfig>>, folder: Option<TempDir>) -> Self {
        let listener = Arc::new(Socket::new(address.domain(), Type::STREAM, None).unwrap());
        listener.set_reuse_address(true).unwrap();
        listener.bind(&address).unwrap();
        listener.listen(4096).unwrap();
        let address = listener.local_addr().unwrap();
        let url = match (address.as_socket(), &tls) {
            (Some(address), Some(_)) => format!("https://{address}"),
            (Some(address), None) => format!("http://{address}"),
            (None, _) => format!("unix:{}", address.as_pathname().unwrap().display()),
        };
        let state = Arc::<State>::default();
        let (socket, shared) = (listener.clone(), state.clone());
        thread::spawn(move || {
            while !shared.stopped.load(SeqCst) {
                let Ok((socket, _)) = socket.accept() else { continue };
                shared.accepted.fetch_add(1, SeqCst);
                let (wire, state) = (Wire::accept(socket, tls.clone()), shared.clone());
                thread::spawn(move || {
                    state.serve(wire);
                    state.closed.fetch_add(1, SeqCst);
                });
            }
        });
        Self { url, address, listener, state, _folder: folder }
    }
}

impl Drop for Upstream {
    fn drop(&mut self) {
        self.state.stopped.store(true, SeqCst);
        self.release();
        // Wakes the thread in `accept`.
        let _ = self.listener.shutdown(Shutdown::Both);
    }
}

impl State {
    fn serve(&self, mut wire: Wire) -> Option<()> {
        loop {
            let mut request = wire.try_head().ok().filter(|_| !self.stopped.load(SeqCst))?;
            let next = self.next.lock().unwrap().pop_front();
            let usual = || self.usual.lock().unwrap().clone();
            let mut answer = next.or_else(usual).unwrap_or_else(|| Answer::status(200));
            if !matches!(answer, Answer::Takeover(_)) {
                wire.try_body(&mut request).ok()?;
            }
            self.requests.lock().unwrap().push(request.clone());
            let response = loop {
                answer = match answer {
                    Answer::Reply(response) => break response,
                    Answer::Computed(reply) => break reply(&request),
                    Answer::After(delay, then) => {
                        thread::sleep(delay);
                        *then
                    }
                    Answer::Held(then) => {
                        eventually("the answer is released", || self.released.load(SeqCst));
                        *then
                    }
                    Answer::Hang => {
                        wire.rest();
                        return None;
                    }
                    Answer::Close => return None,
                    Answer::Reset => {
                        wire.reset();
                        return None;
                    }
                    Answer::Takeover(script) => {
                        script(request, &mut wire);
                        return None;
                    }
                };
            };
            let bodiless = request.method() == "HEAD" || matches!(response.status(), 204 | 304);
            wire.try_write(if bodiless { response.head().into() } else { response.bytes() })
                .ok()?;
        }
    }
}
