//! `[inbound]` and `[outbound]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::IpNet;

use super::{Loader, Route, faults, files::Secret, refuse_keys, sources::Sources, tls::Tls};
use crate::{
    document::{Item, Table},
    routing::Router,
    scheme::Direction,
};

pub(crate) struct Listener {
    pub direction: Direction,
    pub listen: SocketAddr,
    pub tls: Option<Tls>,
    pub trusted_proxies: Networks,
    proxy_protocol: bool,
    /// What a caller of the outbound listener must present.
    pub token: Option<Secret>,
    pub preserve_header_case: bool,
    pub routes: Vec<Route>,
    pub router: Router,
}

/// Ranges of source addresses.
#[derive(Clone, Debug, Default)]
pub(crate) struct Networks(pub Vec<IpNet>);

impl Listener {
    pub const KEYS: &[&str] = &[
        "listen",
        "tls",
        "trusted_proxies",
        "proxy_protocol",
        "guard",
        "token",
        "preserve_header_case",
        "route",
        // Defaults for the routes.
        "upstream",
        "upstream_ca",
        "client_cert",
        "upstream_proxy",
        "public_url",
        "max_body",
        "timeout",
        "allow_from",
    ];

    pub(super) fn read(
        item: Item<'_>,
        direction: Direction,
        loader: &mut Loader<'_>,
    ) -> Option<Self> {
        let table = item.table(Self::KEYS)?;
        let (port, foreign, why) = match direction {
            Direction::Inbound => (8080, &["token"][..], "belongs to the outbound listener"),
            Direction::Outbound => (
                8081,
                &["public_url", "trusted_proxies", "proxy_protocol", "guard"][..],
                "belongs to the inbound listener",
            ),
        };
        refuse_keys(&table, foreign, why);
        let listen = address(&table, port, loader.sources);
        let exposed =
            direction == Direction::Outbound && listen.is_some_and(|at| !at.ip().is_loopback());
        let limited = |route: Item<'_>| route.node.get("allow_from").is_some();
        if exposed && table.get("allow_from").is_none() && !table.list("route").all(limited) {
            let why =
                "anyone who reaches this address could have requests signed; set `allow_from`";
            table.get("listen").unwrap_or(item).error(why);
        }

        Route::check_defaults(&table, loader);
        let routes =
            table.list("route").filter_map(|route| Route::read(route, &table, direction, loader));
        let routes: Vec<_> = routes.collect();
        let guards = [("standard", false), ("strict", true)];
        let strict = table.read("guard", |item| item.choice(&guards)).unwrap_or(false);
        let rules = routes.iter().map(|route| route.rule.clone()).collect();
        let (router, faults) = Router::new(rules, strict);
        faults.iter().for_each(|fault| faults::report(fault, &routes, item.problems));
        let proxy_protocol = table.flag("proxy_protocol");
        if proxy_protocol && table.list("trusted_proxies").next().is_none() {
            let why = "needs `trusted_proxies`, with the addresses of the balancers that send it";
            refuse_keys(&table, &["proxy_protocol"], why);
        }
        if table.list("route").next().is_none() {
            item.warn("has no routes, so every request gets 404");
        }
        Some(Self {
            direction,
            tls: table.read("tls", |item| Tls::read(item, loader.sources)),
            trusted_proxies: table.read("trusted_proxies", Networks::read).unwrap_or_default(),
            proxy_protocol,
            token: table.read("token", |item| loader.sources.key(item)),
            preserve_header_case: table.flag("preserve_header_case"),
            listen: listen?,
            routes,
            router,
        })
    }

    /// Whether a connection from `peer` begins with a header of the PROXY protocol.
    pub fn expects_proxy_header(&self, peer: IpAddr) -> bool {
        self.proxy_protocol && self.trusted_proxies.contains(peer.to_canonical())
    }
}

/// A table's `listen`, by default on loopback.
pub(super) fn address(
    table: &Table<'_>,
    default_port: u16,
    sources: &Sources,
) -> Option<SocketAddr> {
    let Some(item) = table.get("listen") else {
        return Some((Ipv4Addr::LOCALHOST, default_port).into());
    };
    item.check(listen_address(&sources.address(item)?))
}

/// An address and a port, or a port alone, which is on loopback.
pub(crate) fn listen_address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.trim();
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    text.replace("localhost:", "127.0.0.1:").parse().or(Err(
        r#"must be an address and a port, such as "0.0.0.0:8080" or "[::1]:8080", or a port on loopback"#,
    ))
}

impl Networks {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        let network = |text: &str| {
            let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
            network.map_err(|_| r#"must list addresses or ranges, such as "10.0.0.0/8""#)
        };
        Some(Self(item.list().filter_map(|entry| entry.parse(network)).collect()))
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }
}
