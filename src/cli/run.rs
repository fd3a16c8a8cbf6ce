//! `countersign run`

use std::{process::ExitCode, time::Duration};

use clap::Args;

use super::{ConfigArgs, Outcome, Unusable};
use crate::{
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
        let served =
            Server::bind(config).and_then(|server| server.run(Some(Watch { source, inputs })));
        log::flush(Duration::from_secs(1));
        served.map(|()| ExitCode::SUCCESS).map_err(Unusable::new)
    }
}
