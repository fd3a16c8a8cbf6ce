//! What every command owes to a shell.

use std::{io, process::Stdio};

use super::{empty_folder, read, root, succeed};
use crate::support::Setup;

fn commands() -> Vec<String> {
    let help = succeed(&empty_folder(), "--help");
    let rows = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let rows = rows.take_while(|line| !line.is_empty()).filter(|line| !line.starts_with("   "));
    let names = rows.map(|row| row.split_whitespace().next().unwrap().to_owned());
    let names: Vec<_> = names.filter(|name| name != "help").collect();
    assert!(names.len() >= 12, "{help}");
    names
}

#[test]
fn the_version_is_the_crates() {
    let expected = format!("countersign {}\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(succeed(&empty_folder(), "--version"), expected);
}

#[test]
fn the_man_page_the_completions_and_the_manual_have_every_command_and_flag() {
    let setup = empty_folder();
    let mut texts = ["man", "completions bash", "completions zsh", "completions fish"]
        .map(|command| succeed(&setup, command).replace(r"\-", "-").replace(" -l ", " --"))
        .to_vec();
    texts.push(read(root().join("docs/commands.md")));
    for command in commands() {
        let help = succeed(&setup, &format!("{command} --help"));
        let words = help.split(|c: char| !c.is_ascii_alphanumeric() && c != '-');
        for word in words.filter(|word| word.starts_with("--")).chain([&*command]) {
            assert!(texts.iter().all(|text| text.contains(word)), "{command} {word}");
        }
    }
}

#[test]
fn colour_goes_only_where_it_is_wanted() {
    let coloured = |variables: &[&str]| {
        let setup = Setup::new("");
        let mut command = setup.command(&["check"]);
        command.env_clear().envs(variables.iter().map(|name| (name, "1")));
        command.output().unwrap().stdout.contains(&0x1b)
    };
    assert!(coloured(&["CLICOLOR_FORCE"]));
    assert!(!coloured(&["CLICOLOR_FORCE", "NO_COLOR"]));
    assert!(!coloured(&[]));
}

#[test]
fn a_closed_pipe_changes_no_exit_status() {
    let route =
        "upstream = 'http://127.0.0.1:1'\nroute = { path = '/', scheme = 'github', secret = 's' }";
    let setup = Setup::new(&format!("capture = 'kept'\n[inbound]\n{route}\n[outbound]\n{route}"))
        .file("request", "POST / HTTP/1.1\r\nHost: localhost\r\n\r\n");
    let cases = [
        ("--help", 0),
        ("--version", 0),
        ("--nonsense", 2),
        ("run -c absent", 2),
        ("check", 0),
        ("verify request", 1),
        ("sign request", 0),
        ("schemes", 0),
        ("demo --once", 0),
        ("init stripe -c new.toml", 0),
        ("send --curl", 0),
        ("inspect -c absent", 2),
        ("captures", 0),
        ("deliver --all", 0),
        ("queue list", 0),
        ("keygen hmac", 0),
        ("schema", 0),
        ("completions bash", 0),
        ("man", 0),
    ];
    for command in commands() {
        assert!(cases.iter().any(|(line, _)| line.starts_with(&command)), "{command} is untested");
    }
    for (line, code) in cases {
        let closed = || Stdio::from(io::pipe().unwrap().1);
        let mut command = setup.command(&line.split(' ').collect::<Vec<_>>());
        let status = command.stdout(closed()).stderr(closed()).status().unwrap();
        assert_eq!(status.code(), Some(code), "{line}");
    }
}
