//! `countersign inspect`: a page on loopback that shows what happened to requests, and why.
//!
//! It never talks to a gateway. It reads the config, the capture folder and the queue, as the other
//! commands do. The [`server`] lets a request by the [`guard`], and answers with one of the page's
//! files or with JSON: the [`list`], the [`detail`] of one request, or the [`routes`].

mod detail;
mod guard;
mod list;
mod routes;
mod server;

use std::{net::SocketAddr, process::ExitCode};

use clap::Args;

use self::{detail::Judge, guard::Guard, list::Overview, server::Server};
use super::{ConfigArgs, Outcome, Unusable, output};
use crate::{config::listen_address, net, net::downstream::ListeningSocket};

#[derive(Args)]
pub(super) struct Inspect {
    #[command(flatten)]
    config: ConfigArgs,
    /// The page's port, or a loopback address with a port [default: a free port]
    #[arg(long, value_name = "PORT", default_value = "0", hide_default_value = true, value_parser = loopback)]
    port: SocketAddr,
    /// Fetch the keys, if a route has none of its own
    #[arg(long)]
    fetch: bool,
}

impl Inspect {
    pub fn run(self) -> Outcome {
        let source = self.config.source()?;
        let overview = Overview::new(source.clone())?;
        let socket = ListeningSocket::bind(self.port)
            .map_err(|error| Unusable::new(format!("cannot listen on {}: {error}", self.port)))?;
        let guard = Guard::new(socket.address)?;
        let address = guard.address();
        let server = Server::new(guard, overview, Judge { source, may_fetch: self.fetch });

        let runtime = net::runtime().map_err(Unusable::new)?;
        let announce = || {
            output::text(format!(
                "Open {address}\nWhoever has this address can read and deliver the captured requests.\n"
            ))
        };
        let served = runtime.block_on(server.run(socket, announce));
        // A judgement may still be under way, and changes nothing.
        runtime.shutdown_background();
        served.map(|()| ExitCode::SUCCESS)
    }
}

fn loopback(text: &str) -> Result<SocketAddr, &'static str> {
    let why = "the page is served on loopback only; from elsewhere, reach it through `ssh -L`";
    Some(listen_address(text)?).filter(|address| address.ip().is_loopback()).ok_or(why)
}
