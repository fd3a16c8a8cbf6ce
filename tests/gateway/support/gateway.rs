//! The real binary in a folder of its own, as a server or as a command.

use std::{
    env, fs,
    io::{BufRead, BufReader, Read, Write},
    net::SocketAddr,
    path::{Path, PathBuf},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{Arc, Mutex, MutexGuard},
    thread::{self, JoinHandle},
};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::{Identity, Message, Wire, poll};

const LISTENERS: [&str; 3] = ["inbound", "outbound", "admin"];

/// A folder with a `gateway.toml`, and the environment to run in.
pub struct Setup {
    folder: TempDir,
    env: Vec<(String, String)>,
    wrapper: Vec<String>,
    identity: Option<Identity>,
}

#[derive(Debug)]
pub struct Output {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

/// A running `countersign run`, which is killed when dropped.
pub struct Gateway {
    /// For changing files and running commands beside the server.
    pub setup: Setup,
    child: Child,
    log: Arc<Mutex<Vec<String>>>,
    readers: Vec<JoinHandle<()>>,
    addresses: [Option<SocketAddr>; 3],
}

impl Setup {
    pub fn new(config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        Self { folder, env: vec![], wrapper: vec![], identity: None }.file("gateway.toml", config)
    }

    pub fn file(self, name: &str, contents: impl AsRef<[u8]>) -> Self {
        self.write(name, contents);
        self
    }

    pub fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.into(), value.into()));
        self
    }

    /// A command that executes the binary in its own place, such as `["prlimit", "--nofile=64"]`.
    pub fn wrapper(mut self, words: &[&str]) -> Self {
        self.wrapper = words.iter().map(|word| word.to_string()).collect();
        self
    }

    /// Serves the inbound listener over TLS from `server.pem` and `server.key`.
    pub fn tls(mut self, identity: &Identity) -> Self {
        self.identity = Some(identity.clone());
        self.file("server.pem", &identity.cert).file("server.key", &identity.key)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// Replaces a file in one step.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let (path, draft) = (self.path(name), self.path(".draft"));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&draft, contents).unwrap();
        fs::rename(draft, path).unwrap();
    }

    /// Writes `gateway.toml`, with a free loopback port for each listener that names none.
    pub fn configure(&self, config: &str) {
        let mut config: toml::Table = config.parse().expect("the config is not TOML");
        for name in LISTENERS {
            let Some(toml::Value::Table(listener)) = config.get_mut(name) else { continue };
            listener.entry("listen").or_insert("127.0.0.1:0".into());
            if name == "inbound" && self.identity.is_some() {
                let files = toml::toml! { cert = "server.pem" key = "server.key" };
                listener.entry("tls").or_insert(files.into());
            }
        }
        self.write("gateway.toml", config.to_string());
    }

    /// The binary with these arguments, to be run in the folder.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let wrapper = self.wrapper.iter().map(String::as_str);
        let mut words = wrapper.chain([env!("CARGO_BIN_EXE_countersign")]);
        let mut command = Command::new(words.next().unwrap());
        command.args(words).args(arguments).current_dir(self.folder());
        // No test may find this machine's credentials, or call a metadata service.
        command.env_clear().envs(env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("HOME", self.folder()).env("AWS_EC2_METADATA_DISABLED", "true");
        command.envs(self.env.clone());
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs a command to its end. `-c` defaults to the folder's `gateway.toml`.
    pub fn run(&self, arguments: &[&str]) -> Output {
        self.run_with(arguments, "")
    }

    pub fn run_with(&self, arguments: &[&str], stdin: impl AsRef<[u8]>) -> Output {
        let mut child = self.command(arguments).spawn().unwrap();
        let (mut pipe, stdin) = (child.stdin.take().unwrap(), stdin.as_ref().to_vec());
        thread::spawn(move || pipe.write_all(&stdin));
        let (stdout, stderr) = (slurp(child.stdout.take()), slurp(child.stderr.take()));
        let ended = poll(|| child.try_wait().unwrap());
        let _ = child.kill();
        child.wait().unwrap();
        let (stdout, stderr) = (stdout.join().unwrap(), stderr.join().unwrap());
        let code = ended.and_then(|status| status.code());
        let code = code.unwrap_or_else(|| panic!("{arguments:?} did not exit: {stdout}{stderr}"));
        Output { code, stdout, stderr }
    }

    /// Starts the server. The ports come from its log, whose level must be `info` or finer.
    #[track_caller]
    pub fn start(self) -> Gateway {
        let config = fs::read_to_string(self.path("gateway.toml")).unwrap();
        self.configure(&config);
        let config: toml::Table = config.parse().unwrap();
        let listeners = LISTENERS.into_iter().filter(|name| config.contains_key(*name));
        self.start_with(&["run"], &Vec::from_iter(listeners))
    }

    /// The same with any arguments, for a gateway that has these `listeners`.
    #[track_caller]
    pub fn start_with(self, arguments: &[&str], listeners: &[&str]) -> Gateway {
        let mut child = self.command(arguments).spawn().unwrap();
        let log = Arc::default();
        let readers = vec![follow(child.stdout.take(), &log), follow(child.stderr.take(), &log)];
        let mut gateway = Gateway { setup: self, child, log, readers, addresses: [None; 3] };
        for (index, name) in LISTENERS.into_iter().enumerate() {
            if listeners.contains(&name) {
                let line = gateway.wait_for_log(&["listening", name]);
                let mut words = line.split([' ', '"', '=']);
                gateway.addresses[index] = words.find_map(|word| word.parse().ok());
            }
        }
        gateway
    }
}

impl Gateway {
    #[track_caller]
    pub fn start(config: &str) -> Self {
        Setup::new(config).start()
    }

    pub fn inbound(&self) -> SocketAddr {
        self.addresses[0].expect("the config has no [inbound]")
    }

    pub fn outbound(&self) -> SocketAddr {
        self.addresses[1].expect("the config has no [outbound]")
    }

    pub fn admin(&self) -> SocketAddr {
        self.addresses[2].expect("the config has no [admin]")
    }

    /// A connection to the inbound listener, over TLS if [`Setup::tls`] was called.
    pub fn connect(&self) -> Wire {
        match &self.setup.identity {
            Some(identity) => Wire::connect_tls(self.inbound(), identity),
            None => Wire::connect(self.inbound()),
        }
    }

    /// One request to the inbound listener, on a new connection.
    #[track_caller]
    pub fn send(&self, request: &Message) -> Message {
        self.connect().send(request)
    }

    #[track_caller]
    pub fn send_outbound(&self, request: &Message) -> Message {
        Wire::connect(self.outbound()).send(request)
    }

    pub fn metrics(&self) -> String {
        Wire::connect(self.admin()).send(&Message::get("/metrics")).assert_status(200).text()
    }

    /// The sum of the series called `name` that have all of `labels`, such as `route="igv"`.
    pub fn metric(&self, name: &str, labels: &[&str]) -> f64 {
        let metrics = self.metrics();
        let named = metrics.lines().filter(|line| line.split(['{', ' ']).next() == Some(name));
        let series = named.filter(|line| labels.iter().all(|label| line.contains(label)));
        series.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// Standard output and standard error so far.
    pub fn log(&self) -> String {
        self.log.lock().unwrap().join("\n")
    }

    /// The lines so far that hold all of `parts`.
    pub fn log_lines(&self, parts: &[&str]) -> Vec<String> {
        let log = self.log.lock().unwrap();
        log.iter().filter(|line| parts.iter().all(|part| line.contains(part))).cloned().collect()
    }

    /// The first line that holds all of `parts`.
    #[track_caller]
    pub fn wait_for_log(&self, parts: &[&str]) -> String {
        let found = poll(|| {
            let ended = self.readers.iter().all(JoinHandle::is_finished);
            let line = self.log_lines(parts).into_iter().next();
            (ended || line.is_some()).then_some(line)
        });
        let Some(Some(line)) = found else { panic!("no log line has {parts:?}") };
        line
    }

    /// Nobody reads the gateway's output while the guard lives.
    pub fn stall_log(&self) -> MutexGuard<'_, Vec<String>> {
        self.log.lock().unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Ends the process, and gives the folder as it was left.
    pub fn stop(mut self, signal: Signal) -> Setup {
        self.signal(signal);
        self.wait();
        self.into_setup()
    }

    pub fn into_setup(mut self) -> Setup {
        std::mem::replace(&mut self.setup, Setup::new(""))
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    /// Waits for the process to end, after which the log is whole.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        let status = poll(|| self.child.try_wait().unwrap()).expect("the gateway did not exit");
        self.readers.drain(..).for_each(|reader| drop(reader.join()));
        status
    }
}

impl Drop for Gateway {
    #[allow(clippy::print_stderr, reason = "the test runner shows it with the failure")]
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if let (true, Ok(log)) = (thread::panicking(), self.log.lock()) {
            let tail = log[log.len().saturating_sub(30)..].join("\n");
            eprintln!("The gateway's log ended with:\n{tail}");
        }
    }
}

fn slurp(pipe: Option<impl Read + Send + 'static>) -> JoinHandle<String> {
    thread::spawn(|| {
        let mut bytes = Vec::new();
        pipe.unwrap().read_to_end(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes).into()
    })
}

fn follow(
    pipe: Option<impl Read + Send + 'static>,
    log: &Arc<Mutex<Vec<String>>>,
) -> JoinHandle<()> {
    let (lines, log) = (BufReader::new(pipe.unwrap()).lines(), log.clone());
    thread::spawn(move || {
        lines.map_while(Result::ok).for_each(|line| log.lock().unwrap().push(line))
    })
}
