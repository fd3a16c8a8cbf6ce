//! Configs that load and would do harm are warned about, and sound ones are not.

use crate::support::{Output, Setup};

const SOUND: &str = "scheme = 'stripe'\nsecret = 'whsec_9fK2mQ7xL4vB8nR1'";

fn site(route: &str) -> Setup {
    Setup::new(&format!(
        "[inbound]\nupstream = 'http://127.0.0.1:3000'\n[[inbound.route]]\npath = '/sms'\n{route}"
    ))
}

fn with_secret(text: &str) -> Setup {
    site(&format!("scheme = 'stripe'\nsecret = {}", toml::Value::from(text)))
}

/// `check` passes with a warning that holds `words`, and fails under `--strict`.
#[track_caller]
fn warns(setup: &Setup, words: &str) -> Output {
    let (output, strict) = (setup.run(&["check"]), setup.run(&["check", "--strict"]));
    assert!(output.code == 0 && output.stderr.contains(words), "expected {words}: {output:?}");
    assert!(strict.code == 2 && !strict.stdout.contains("ok:"), "{strict:?}");
    output
}

#[track_caller]
fn is_silent(setup: &Setup) {
    let output = setup.run(&["check", "--strict"]);
    assert!(output.code == 0 && output.stderr.is_empty(), "{output:?}");
}

#[test]
fn the_name_of_a_variable_is_a_warning_and_an_error_if_the_variable_exists() {
    let spellings = "$N|whsec_${N}|%env(resolve:N)%|$(N)|%N%|$env:N|env:N|env://N|env(N)|%env(N)%|{env.N}|{$N}|{{ N }}|{{ .Env.N }}|\
        {{ env \"N\" }}|ENV['N']|os.environ[\"N\"]|process.env.N|<%= ENV['N'] %>|!ENV N|{ env = \"N\" }";
    let right = r#"{ env = "PAY_SECRET" }"#;
    for text in
        spellings.split('|').map(|text| text.replace("ENV", "env").replace('N', "PAY_SECRET"))
    {
        warns(&with_secret(&text), right);
        let output = with_secret(&text).env("PAY_SECRET", "the-real-one").run(&["check"]);
        let is_right = output.code == 2 && output.stderr.contains(right);
        assert!(is_right && !output.stderr.contains("the-real-one"), "{text}: {output:?}");
    }
    warns(&with_secret("PAY_SECRET"), "{ env = ");
    assert_eq!(with_secret("PAY_SECRET").env("PAY_SECRET", "x").run(&["check"]).code, 2);
}

#[test]
fn the_name_of_a_file_likewise() {
    for text in ["file:keys/pay", "./keys/pay", "$(cat keys/pay)", "{file.keys/pay}"] {
        warns(&with_secret(text), "{ file = ");
        let output = with_secret(text).file("keys/pay", "the-real-one").run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(r#"keys/pay" }"#), "{text}: {output:?}");
    }
    warns(&with_secret("/run/secrets/none-such"), r#"{ file = "/run/secrets/none-such" }"#);
    warns(&with_secret("secrets/pay"), r#"{ file = "secrets/pay" }"#);
    warns(&with_secret("op://shop/stripe/secret"), "secret store");
}

#[test]
fn every_place_for_a_secret_is_judged() {
    for route in [
        "scheme = 'stripe'\nkeys = [{ secret = '$PAY_SECRET' }]",
        "scheme = 'meta'\nsecret = '9fK2mQ7xL4vB8nR1'\noptions.verify_token = '$PAY_SECRET'",
        &format!("{SOUND}\n[outbound]\ntoken = '$PAY_SECRET'"),
    ] {
        warns(&site(route), r#"{ env = "PAY_SECRET" }"#);
    }
    let unexpanded = site("scheme = 'stripe'\nsecret = { env = 'A' }").env("A", "$(PAY_SECRET)");
    warns(&unexpanded, "put the secret itself there");
}

#[test]
fn a_secret_that_only_looks_like_a_name_is_never_shown() {
    for secret in [
        "$k9Fq2LmZx7",
        "$K9FQ2LMZX7",
        "$my_own_phrase",
        "MY_OWN_PHRASE_KEY",
        "file:k9Fq2LmZx7",
        "./k9Fq2LmZx7",
        "~/k9Fq2LmZx7",
    ] {
        let output = warns(&with_secret(secret), "seems to name");
        assert!(!output.stderr.contains(&secret[5..]), "{output:?}");
    }
}

#[test]
fn placeholders_and_short_secrets_are_warned_about() {
    for text in [
        "changeme",
        "CHANGE_ME_IN_PRODUCTION",
        "your-256-bit-secret",
        "REDACTED",
        "********",
        "your-webhook-secret",
        "<paste it>",
        "whsec_...",
        "xxxxxxxxxx",
        "password123",
        "12345678",
    ] {
        warns(&with_secret(text), "placeholder");
    }
    warns(&with_secret("k9Fq2"), "short");
    warns(&site(&format!("{SOUND}\nkey_id = 'your-agora-api-key'")), "placeholder");
    warns(&site(&format!("{SOUND}\nkey_id = '$KEY_ID'")), r#"{ env = "KEY_ID" }"#);
}

#[test]
fn real_secrets_and_ids_are_not() {
    let secrets = [
        "/k9Fq+2LmZ/x7Tw==",
        "It's a Secret to Everybody",
        "A1B2C3D4E5F60718",
        "@k9Fq2LmZx7",
        "K9FQKEY2LMZX7TW=",
        "8f14e45f-ceea-467f",
    ];
    for secret in secrets {
        is_silent(&with_secret(secret));
    }
    is_silent(&site(&format!("{SOUND}\nkey_id = 'test'")));
    is_silent(&site("scheme = 'hmac'\nsecret = '9fK2mQ7xL4vB8nR1'\noptions.message = '{body}'"));
}

#[test]
fn a_settings_file_is_not_taken_for_a_secret_in_silence() {
    for (contents, cause) in [
        ("STRIPE_SECRET=k9Fq2LmZx7\n", ".env file"),
        ("N8N_SECRET=k9Fq2LmZx7", ".env file"),
        ("HMAC=k9Fq2LmZx7", ".env file"),
        ("\u{feff}# keys\r\nexport stripe_secret = \"k9Fq2LmZx7\"\r\n", ".env file"),
        (r#"{"secret": "k9Fq2LmZx7"}"#, "JSON or YAML"),
        ("stripe_secret: k9Fq2LmZx7", "JSON or YAML"),
    ] {
        let setup = site("scheme = 'stripe'\nsecret = { file = '.env' }").file(".env", contents);
        assert!(!warns(&setup, cause).stderr.contains("k9Fq"));
    }
}

#[test]
fn a_path_that_would_be_doubled_is_warned_about() {
    let route = |keys: &str| site(&format!("{SOUND}\n{keys}"));
    warns(
        &route("upstream = 'http://127.0.0.1:3000/app/sms/'"),
        "/app/sms/sms; take /sms off `upstream`",
    );
    warns(
        &route("public_url = 'https://hooks.example.com/sms'"),
        "/sms/sms; take /sms off `public_url`",
    );
    is_silent(&route("upstream = 'http://127.0.0.1:3000/sms'\nstrip_prefix = '/sms'"));
    is_silent(&route("upstream = 'http://127.0.0.1:3000/s'\npublic_url = 'https://sms/asms'"));
}

#[test]
fn a_guard_that_gives_way_and_a_reused_signature_are_warned_about() {
    let index = format!(
        "scheme = 'none'\n[[inbound.route]]\npath = '/index.php'\n{SOUND}\n[[inbound.route]]\npath = '/*'\nscheme = 'none'"
    );
    warns(&site(&index), "falls back to a folder's index");

    let proxy = "scheme = 'shopify-app-proxy'\nsecret = '9fK2mQ7xL4vB8nR1'";
    assert!(site(proxy).run(&["check"]).stdout.contains("reuses a signature"));
    warns(&site(&format!("{proxy}\nduplicates = 'reject'")), r#"duplicates = "forward""#);
}
