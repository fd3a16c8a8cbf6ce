//! `countersign sign`

use std::{path::PathBuf, process::ExitCode};

use clap::Args;
use jiff::Timestamp;

use super::{ConfigArgs, Outcome, TimeFlag, Unusable, listener, output, request_file};
use crate::{
    config::Protection,
    credentials::Fetcher,
    net::{self, WriteBatch, upstream::Client},
    pipeline::offline,
    scheme::{Direction, KeySet},
};

#[derive(Args)]
pub(super) struct Sign {
    #[command(flatten)]
    config: ConfigArgs,
    #[command(flatten)]
    clock: TimeFlag,
    /// Fetch the route's token or AWS credentials, as the running gateway would
    #[arg(long)]
    fetch: bool,
    /// Which of a HAR file's requests, from 1 [default: the only one for a route with a scheme]
    #[arg(long, value_name = "N")]
    entry: Option<usize>,
    /// The application's request (raw, a curl command or HAR) in a file, or - for standard input
    request: PathBuf,
}

impl Sign {
    pub fn run(self) -> Outcome {
        let config = self.config.load()?;
        let listener = listener(&config, Direction::Outbound)?;
        let max_size = request_file::max_size_to_sign(&config);
        let load = |file| request_file::load(file, &config, listener, self.entry);
        let (head, body) = request_file::read(&self.request, max_size, load)?.request.into_parts();
        let request = offline::admit(&config, listener, head).map_err(Unusable::new)?;
        request.route.protection.iter().try_for_each(|route| self.get_credentials(route))?;
        let now = self.clock.now.unwrap_or_else(Timestamp::now);
        let signed = offline::sign(&config, request, body, now);
        output::bytes(&request_file::write(&signed.map_err(Unusable::new)?))?;
        Ok(ExitCode::SUCCESS)
    }

    /// Gives the route what it signs with, if that is not in the config.
    fn get_credentials(&self, protection: &Protection) -> Result<(), Unusable> {
        let Some(source) = &protection.credentials else { return Ok(()) };
        let label = &source.label;
        if !self.fetch {
            return Err(Unusable::new(format!(
                "this route's credentials come from {label}; add --fetch to get them"
            )));
        }
        let fetched = net::runtime().map_err(Unusable::new)?.block_on(async {
            Fetcher::default().fetch(&Client::new(WriteBatch::start()), source).await
        });
        let keys = fetched
            .map_err(|error| error.why)
            .and_then(|issued| KeySet::issued(&protection.scheme, &issued))
            .map_err(|why| Unusable::new(format!("no credentials from {label}: {why}")))?;
        protection.replace_keys(keys);
        Ok(())
    }
}
