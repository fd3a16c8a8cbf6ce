//! `countersign run`

use std::{process::ExitCode, time::Duration};

use clap::Args;
use tracing::info;

use super::{ConfigArgs, Outcome, Unusable};
use crate::{
    config::{Config, Document},
    server::{Server, Watch},
    telemetry::log,
};

#[derive(Args)]
pub(super) struct Run {
    #[command(flatten)]
    config: ConfigArgs,
}

impl Run {
    pub fn run(self) -> Outcome {
        let source = self.config.source()?;
        let (config, inputs) = source.load_watched();
        let config = config?;
        if config.listeners().next().is_none() && config.admin.is_none() {
            return Err(Unusable::new(format!(
                "{} opens no port: add [inbound] or [outbound]",
                config.name
            )));
        }
        log::init(config.log.level, config.log.format);
        if let Document::Generated(..) = source.document {
            log_routes(&config);
        }
        let served =
            Server::bind(config).and_then(|server| server.run(Some(Watch { source, inputs })));
        log::flush(Duration::from_secs(1));
        served.map(|()| ExitCode::SUCCESS).map_err(Unusable::new)
    }
}

/// For a config that the operator has not seen.
fn log_routes(config: &Config) {
    for listener in config.listeners() {
        for route in &listener.routes {
            info!(
                listener = listener.direction.name(),
                route = route.label,
                scheme = route.protection.as_ref().map(|protection| protection.scheme.name.as_str()),
                upstream = %route.upstream,
                "route"
            );
        }
    }
}
