//! The README and the pages under `docs/`: their configs load, and their links lead somewhere.

use std::{fs, path::PathBuf};

use serde_json::json;
use toml::{Table, Value};

use super::{SECRET, empty_folder, make_keys, pair_for, read, root};
use crate::support::Setup;

const CERTIFICATES: &[&str] =
    &["cert", "client_ca", "key_ca", "redis_ca", "token_ca", "upstream_ca"];

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(root().join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let docs = docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"));
    docs.chain(["README.md", "SECURITY.md", "certs/README.md"].map(|name| root().join(name)))
        .collect()
}

/// The text between code blocks alternates with the blocks.
fn parts(page: &str, code: bool) -> impl Iterator<Item = &str> {
    page.split("```").skip(usize::from(code)).step_by(2)
}

#[test]
fn every_config_loads() {
    let schema: serde_json::Value =
        serde_json::from_str(&read(root().join("gateway.schema.json"))).unwrap();
    let scheme_keys = &schema["definitions"]["scheme"]["properties"];
    let mut configs: Vec<_> = ["gateway.toml", "deploy/gateway.toml"]
        .map(|name| (root().join(name), read(root().join(name))))
        .into();
    for page in pages() {
        let text = read(&page);
        let blocks = parts(&text, true).filter_map(|block| block.strip_prefix("toml\n"));
        configs.extend(blocks.map(|block| (page.clone(), block.to_owned())));
    }

    let keys = empty_folder();
    make_keys(&keys);
    let (mut loaded, mut faults) = (0, Vec::new());
    for (page, text) in configs {
        let table: Table = text.parse().unwrap_or_else(|error| panic!("{page:?}: {error}"));
        if table.keys().all(|key| scheme_keys.get(key).is_some()) {
            continue;
        }
        let output = supply(Setup::new(&text), "", &table.into(), "rsa", &keys).run(&["check"]);
        if output.code != 0 {
            faults.push(format!("{}:\n{text}{}", page.display(), output.stderr));
        }
        loaded += 1;
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert!(loaded >= 10, "{loaded}");
}

/// Gives `setup` each variable and file that is named in `value`, which stands under `key`.
fn supply(setup: Setup, key: &str, value: &Value, pair: &str, keys: &Setup) -> Setup {
    let contents = || {
        let file = |name: &str| read(keys.path("certs").join(name));
        match key {
            "public_key" => file(&format!("{pair}.pub")),
            "private_key" => file(&format!("{pair}.pem")),
            "key" => file("server.key"),
            _ if CERTIFICATES.contains(&key) => file("server.pem"),
            "upstream_proxy" => "http://proxy.invalid".into(),
            "redis" => "rediss://redis.invalid".into(),
            _ => SECRET.into(),
        }
    };
    let file = |setup: Setup, path: &str| {
        assert!(!path.starts_with(['/', '.']), "{path} is not beside the config");
        let account = || json!({ "client_email": "a@example.com", "private_key": contents() });
        setup.file(path, if path.ends_with(".json") { account().to_string() } else { contents() })
    };
    match value {
        Value::String(path) if key == "key" || CERTIFICATES.contains(&key) => file(setup, path),
        Value::Array(values) => values.iter().fold(setup, |s, v| supply(s, key, v, pair, keys)),
        Value::Table(table) => {
            let algorithm = table.get("options").and_then(|options| options.get("algorithm"));
            let named = algorithm.or(table.get("scheme")).and_then(Value::as_str);
            let pair = named.map_or(pair, |name| pair_for(name));
            table.iter().fold(setup, |setup, (name, value)| match (&**name, value.as_str()) {
                ("env", Some(variable)) => setup.env(variable, &contents()),
                ("file", Some(path)) => file(setup, path),
                ("key", _) if key == "fetch" => setup,
                _ => supply(setup, name, value, pair, keys),
            })
        }
        _ => setup,
    }
}

#[test]
fn every_relative_link_leads_to_a_file_and_a_heading() {
    let mut broken = Vec::new();
    for page in pages() {
        let text = read(&page);
        let links = parts(&text, false).flat_map(|prose| prose.split("](").skip(1));
        let links = links.filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            if !target.exists() || !anchor.is_empty() && !has_heading(&read(target), anchor) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

/// By GitHub's rule for anchors.
fn has_heading(page: &str, anchor: &str) -> bool {
    let lines = parts(page, false).flat_map(str::lines).filter(|line| line.starts_with('#'));
    let slug = |line: &str| {
        let title = line.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        title.replace(|c: char| !c.is_alphanumeric() && !"-_".contains(c), "")
    };
    lines.map(slug).any(|slug| slug == anchor)
}

#[test]
fn the_readme_lists_every_page() {
    let readme = read(root().join("README.md"));
    for page in pages().iter().filter(|page| !page.ends_with("README.md")) {
        let link = format!("({})", page.strip_prefix(root()).unwrap().display());
        assert!(readme.contains(&link), "{link}");
    }
}
