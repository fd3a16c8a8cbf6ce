//! `countersign man`: one page, with a section for each command.

use std::{io, process::ExitCode};

use clap::{Command, CommandFactory};
use clap_mangen::Man;

use super::{Cli, Outcome, Unusable, output};

const CLOSING: &str = r".SH EXIT STATUS
0 on success. 1 if a request was refused or not delivered, an event is not in the queue, or an outcome of the demo was
wrong. 2 if the arguments, the config or another input cannot be used.
.SH ENVIRONMENT
.TP
.B COUNTERSIGN_SCHEME, COUNTERSIGN_SIGN, COUNTERSIGN_UPSTREAM, COUNTERSIGN_LISTEN, COUNTERSIGN_PUBLIC_URL, COUNTERSIGN_CAPTURE, COUNTERSIGN_CAPTURE_ALL
Stand for the flags of those names, where there is no config file.
.TP
.B NO_COLOR
Turns colour off.
.SH FILES
.TP
.I gateway.toml
The config. Relative paths in it start at its folder.
";

pub(super) fn run() -> Outcome {
    output::bytes(&page().map_err(Unusable::new)?)?;
    Ok(ExitCode::SUCCESS)
}

fn page() -> io::Result<Vec<u8>> {
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    let (man, mut page) = (Man::new(root.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    page.extend(b".SH COMMANDS\n");
    root.get_subcommands().try_for_each(|command| section(command, &mut page))?;
    page.extend(CLOSING.as_bytes());
    Ok(page)
}

fn section(command: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let (man, mut parts) = (Man::new(command.clone()), Vec::new());
    man.render_description_section(&mut parts)?;
    man.render_synopsis_section(&mut parts)?;
    man.render_options_section(&mut parts)?;
    page.extend(format!(".SS {}\n", command.get_bin_name().unwrap_or_default()).as_bytes());
    // Each part comes under a heading of the highest rank, which here is only a paragraph.
    for line in parts.split_inclusive(|byte| *byte == b'\n') {
        page.extend(if line.starts_with(b".SH") { b".PP\n" } else { line });
    }
    command.get_subcommands().try_for_each(|command| section(command, page))
}
