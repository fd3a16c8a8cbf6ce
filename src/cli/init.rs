//! `countersign init`

use std::{os::unix::ffi::OsStrExt, path::PathBuf, process::ExitCode};

use clap::Args;

use super::{
    Outcome, Unusable,
    config_args::DEFAULT_FILE,
    curl, new_files, output,
    starter::{Settings, Starter},
};

#[derive(Args)]
pub(super) struct Init {
    /// The file to write
    #[arg(short = 'c', long = "config", value_name = "FILE", default_value = DEFAULT_FILE)]
    path: PathBuf,
    /// A scheme for each route, with a path in place of the provider's own, /webhooks/SCHEME or, outbound, /SCHEME/*
    #[arg(value_name = "SCHEME[=PATH]", required_unless_present = "sign")]
    routes: Vec<String>,
    /// Make every route outbound, and have --upstream and --listen mean the vendor and that listener
    #[arg(long)]
    outbound: bool,
    #[command(flatten)]
    settings: Settings,
}

impl Init {
    pub fn run(self) -> Outcome {
        let starter = Starter::new(&self.routes, self.outbound, self.settings);
        let starter = starter.map_err(Unusable::new)?;
        new_files::create(&[(&self.path, &starter.text(None))], 0o666)?;

        let flag = match self.path.as_os_str() {
            path if path == DEFAULT_FILE => String::new(),
            other => format!(" -c {}", curl::quote(other.as_bytes())),
        };
        let mut steps = starter.steps();
        steps.push(format!("run `countersign check{flag}`, then `countersign run{flag}`"));
        let steps: String = steps.iter().map(|step| format!("  - {step}\n")).collect();
        output::text(format!("wrote {}. Next:\n{steps}", output::path(&self.path)))?;
        Ok(ExitCode::SUCCESS)
    }
}
