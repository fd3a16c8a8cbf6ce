//! Turns the shipped `gateway.toml` into one that needs nothing and can reach only the samples.

use std::net::SocketAddr;

use crate::{
    cli::Unusable,
    config::{Address, Config, Invalid, Route},
    crypto::{self, KeyPairPem},
    document::{Node, Problems, Value},
    scheme::Direction,
};

const SHIPPED: &str = include_str!("../../../gateway.toml");

pub(super) struct Setup {
    /// The provider signs with this pair, and the gateway has its public half.
    pub provider_pair: KeyPairPem,
    /// The gateway signs with this pair, and the vendor has its public half.
    pub our_pair: KeyPairPem,
    document: Node,
    /// Where each listener's routes lead, by [`Direction`].
    samples: [SocketAddr; 2],
}

impl Setup {
    pub fn new(application: SocketAddr, vendor: SocketAddr) -> Result<Self, Unusable> {
        Self::from_text(SHIPPED, [application, vendor])
    }

    fn from_text(text: &str, samples: [SocketAddr; 2]) -> Result<Self, Unusable> {
        let problems = Problems::default();
        let document = Node::parse("gateway.toml", text, &problems);
        let mut document = document.ok_or_else(|| Invalid(problems.finish().0))?;
        let pair = || crypto::generate_rsa(2048).map_err(Unusable::new);
        let (provider_pair, our_pair) = (pair()?, pair()?);

        // Any other table could name a server or a folder.
        if let Value::Table(tables) = &mut document.value {
            tables.retain(|(name, _)| ["inbound", "outbound", "log"].contains(&name.as_str()));
            for (name, table) in tables {
                let sample = samples[usize::from(name == Direction::Outbound.name())];
                let fixed = [
                    // The system chooses a port that is free.
                    ("listen", "127.0.0.1:0"),
                    ("upstream", &format!("http://{sample}")),
                    ("public_key", &provider_pair.public),
                    ("private_key", &our_pair.private),
                ];
                replace(table, &fixed)?;
            }
        }
        Ok(Self { provider_pair, our_pair, document, samples })
    }

    /// Whatever the file says, no config comes out of here that leads anywhere but to a sample.
    pub fn config(&self) -> Result<Config, Unusable> {
        let config = Config::from_document(&self.document)?;
        let is_confined = config.listeners().all(|listener| {
            let sample = self.samples[listener.direction as usize];
            listener.listen.ip().is_loopback()
                && listener.routes.iter().all(|route| leads_only_to(route, sample))
        });
        if !is_confined {
            return Err(Unusable::new("the demo's config leads beyond its samples"));
        }
        Ok(config)
    }
}

fn leads_only_to(route: &Route, sample: SocketAddr) -> bool {
    let Address::Tcp { host, port } = &route.upstream.endpoint.address else { return false };
    (host.parse(), *port) == (Ok(sample.ip()), sample.port())
        && route.protection.as_ref().is_none_or(|protection| {
            protection.verifier.is_none() && protection.credentials.is_none()
        })
}

/// At every depth: drops TLS, makes up each secret, and sets the `fixed` keys.
fn replace(node: &mut Node, fixed: &[(&str, &str)]) -> Result<(), Unusable> {
    let entries = match &mut node.value {
        Value::Array(nodes) => return nodes.iter_mut().try_for_each(|node| replace(node, fixed)),
        Value::Table(entries) => entries,
        _ => return Ok(()),
    };
    entries.retain(|(key, _)| key != "tls" && key != "upstream_ca");
    for (key, node) in entries {
        if key == "secret" {
            node.value = Value::String(hex::encode(crypto::random::<32>().map_err(Unusable::new)?));
        } else if let Some((_, value)) = fixed.iter().find(|(name, _)| name == key) {
            node.value = Value::String((*value).into());
        } else {
            replace(node, fixed)?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn load(text: &str) -> Result<Config, Vec<String>> {
        let samples = ["127.0.0.1:1", "127.0.0.1:2"].map(|address| address.parse().unwrap());
        Setup::from_text(text, samples).and_then(|setup| setup.config()).map_err(|fault| fault.0)
    }

    #[test]
    fn every_route_leads_to_a_sample_and_no_store_is_remote() {
        let config = load(&format!("{SHIPPED}\n[replay]\nredis = 'redis://db.invalid'")).unwrap();
        assert!(!config.replay.store.is_redis() && config.admin.is_none());
        for (listener, port) in config.listeners().zip(1..) {
            assert_eq!(listener.listen.to_string(), "127.0.0.1:0");
            for route in &listener.routes {
                assert_eq!(route.upstream.to_string(), format!("http://127.0.0.1:{port}"));
            }
        }
    }

    #[test]
    fn a_scheme_that_calls_out_stops_the_demo() {
        let route = "[[inbound.route]]\npath = '/fps'\nscheme = 'amazon-fps'\nkey_id = 'a'\n\
                     secret = 'b'\noptions.endpoint = 'https://fps.invalid'";
        let faults = load(&format!("{SHIPPED}\n{route}")).err().unwrap();
        assert_eq!(faults, ["the demo's config leads beyond its samples"]);
    }
}
