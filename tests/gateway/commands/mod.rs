//! The commands that get a newcomer started, and the manual that describes them.

mod demo;
mod init;
mod keygen;
mod manual;
mod queue;
mod schema;
mod send;
mod start;
mod terminal;

use std::{fs, path::Path};

use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ECDSA_P521_SHA512};

use crate::support::{Output, Setup};

/// Valid as text, as hex and as Base64.
const SECRET: &str = "0123456789abcdef0123456789abcdef";

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn empty_folder() -> Setup {
    let setup = Setup::new("");
    fs::remove_file(setup.path("gateway.toml")).unwrap();
    setup
}

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(path).unwrap()
}

/// Runs a command whose arguments hold no spaces, and returns its standard output.
#[track_caller]
fn succeed(setup: &Setup, command: &str) -> String {
    let output = setup.run(&command.split(' ').collect::<Vec<_>>());
    assert_eq!(output.code, 0, "{command}: {output:?}");
    output.stdout
}

#[track_caller]
fn assert_unusable(output: &Output, message: &str) {
    assert!(output.code == 2 && output.stderr.contains(message), "no {message:?} in {output:?}");
}

/// Each built-in scheme's name and file.
fn schemes() -> Vec<(String, toml::Table)> {
    let paths = fs::read_dir(root().join("schemes")).unwrap().map(|entry| entry.unwrap().path());
    let name = |path: &Path| path.file_stem().unwrap().to_str().unwrap().to_owned();
    paths.map(|path| (name(&path), read(&path).parse().unwrap())).collect()
}

/// Makes `certs/{rsa,ed25519,p256,p521}.{pem,pub}` and `certs/server.{pem,key}`.
fn make_keys(setup: &Setup) {
    for kind in ["rsa", "ed25519", "tls"] {
        succeed(setup, &format!("keygen {kind}"));
    }
    for (name, curve) in [("p256", &PKCS_ECDSA_P256_SHA256), ("p521", &PKCS_ECDSA_P521_SHA512)] {
        let pair = KeyPair::generate_for(curve).unwrap();
        setup.write(&format!("certs/{name}.pem"), pair.serialize_pem());
        setup.write(&format!("certs/{name}.pub"), pair.public_key_pem());
    }
}

/// Which of [`make_keys`]' pairs suits a built-in scheme or an algorithm.
fn pair_for(name: &str) -> &'static str {
    let file = fs::read_to_string(root().join(format!("schemes/{name}.toml")));
    let text = file.unwrap_or_else(|_| name.to_owned());
    match text.lines().find_map(|line| line.strip_prefix("extends = ")) {
        _ if text.contains("RS256") => "rsa",
        _ if text.contains("ed25519") || text.contains("EdDSA") => "ed25519",
        _ if text.contains("ecdsa-p256") || text.contains("ES256") => "p256",
        _ if text.contains("ES512") => "p521",
        Some(parent) => pair_for(parent.trim_matches('"')),
        None => "rsa",
    }
}
