//! A faulty scheme does not load, and each error points at its line.

use super::{Call, JSON, Route, Settings, compile, own};
use crate::scheme::Catalogue;

const SOUND: &str = r#"algorithm = "hmac-sha256"
encoding = "hex"
message = "{body}"
headers.X-Signature = "{signature}"
"#;

fn errors(definition: &str) -> Vec<String> {
    compile(&own(definition), "own", &Settings::default()).err().unwrap_or_default()
}

#[track_caller]
fn assert_one_error(definition: &str, line: usize, words: &str) {
    let errors = errors(definition);
    let found = matches!(&*errors, [e] if e.starts_with(&format!("own.toml:{line}: ")) && e.contains(words));
    assert!(found, "{definition}\nwanted line {line} and {words:?}, got {errors:#?}");
}

#[test]
fn a_faulty_message_is_reported_at_its_line() {
    let deep = format!("{{{}body{}}}", "hex(".repeat(40), ")".repeat(40));
    for (message, words) in [
        ("{bdoy}", "did you mean `body`?"),
        ("{timestamp}.{body}", "unknown name `timestamp`"),
        ("{signature}", "unknown name `signature`"),
        ("{sha265(body)}", "did you mean `sha256`?"),
        ("{hmac_sha256(body)}", "takes 2 argument(s), not 1"),
        ("{concat()}", "at least one argument"),
        ("{header(body)}", "one name in single quotes"),
        ("{header('a b')}", "not a header name"),
        ("{json('id')}", "starts with `/`"),
        ("{body", "expected `}`"),
        ("{'open}", "not closed"),
        ("{join(',' body)}", "expected `,` or `)`"),
        ("{first(body, 'many')}", "takes a number"),
        ("{format_unix(body, '%')}", "takes a strftime pattern"),
        ("{without_parameter(query, method)}", "takes a name"),
        ("{without_parameter(query, 'amount')}", "only the parameter that holds `{signature}`"),
        ("{uuid()}", "cannot be used here"),
        ("{options.merchant}", "not declared"),
        ("${merchant}", "not declared"),
        (&deep, "nested more than"),
    ] {
        let errors = errors(&SOUND.replace("{body}", message));
        let fits = |error: &String| error.starts_with("own.toml:3: ") && error.contains(words);
        assert!(errors.iter().any(fits), "{message}: {errors:#?}");
    }
}

#[test]
fn a_faulty_key_is_reported_at_its_line() {
    for (line, words) in [
        ("mesage = 'x'", "did you mean `message`?"),
        ("extends = 'strpie'", "did you mean `stripe`?"),
        ("duplicates = 'drop'", "must be one of"),
        ("timestamp.format = 'epoch'", "must be unix"),
        ("timestamp = { format = 'unix', digits = 13 }", "cannot be read back"),
        ("key.derive = 'constant'", "must use `secret`"),
        ("steps.body = 'method'", "this name is taken"),
        ("steps.a = 'b'\nsteps.b = 'body'", "unknown name `b`"),
        ("headers.'' = '{id}'", "a name cannot be empty"),
        ("headers.X = ''", "cannot be empty"),
        ("headers.X = '{a}{b}'", "must be followed by text"),
        ("headers.X = '{secret}'", "cannot be used here"),
        ("headers.X = { items = ['a={a}'] }", "`separator` is missing"),
        ("headers.X = { pattern = '{a}', separator = ',' }", "goes with `items`"),
        ("headers.X = { prefix = '{a}', separator = ',', items = ['{b}'] }", "must end in text"),
        ("headers.X = { prefix = '{signature},', separator = ',', items = ['{b}'] }", "belongs in"),
        ("lists.l.from = 'cookies'", "must be one of"),
        ("lists.l.from = 'header:X-Signature'", "with `items`"),
        ("lists.l.from = [{ exclude = ['a'] }]", "`from` is missing"),
        ("lists.l.from = 'headers'", "needs `prefix` or `include`"),
        ("lists.l = { from = 'headers', prefix = 'X-A-' }", "in lower case"),
        ("lists.l = { from = ['headers', 'query'], prefix = 'a' }", "only source"),
        ("lists.l = { from = 'headers', prefix = 'a', named_by = 'signature' }", "scheme's own"),
        ("lists.l = { from = 'query', include = 'Host' }", "goes with `from = \"headers\"`"),
        ("lists.l = { from = 'query', prefix = 'a', decode = false }", "without `prefix`"),
        ("lists.l = { from = 'form', decode = false }", "is for `query`"),
        ("nonce_format = 'unix'", "must be one of"),
        ("drop_headers = ['a b']", "not a header name"),
        ("variant = [{ inflate = true }]", "unknown key"),
        ("bind = false", "\"off\""),
        ("bind = '{query}'", "needs a signed timestamp"),
        ("headers.X-Id = { pattern = '{a}', lines = true }", "holds `{signature}`"),
        ("steps.a = \"json_at(body, 'type')\"", "starts with `/`"),
        ("refusal.status = 200", "unknown key"),
        ("acknowledge.status = 500", "from 200 to 299"),
        ("handshake = [{ signed = false }]", "`method` is missing"),
        ("handshake = [{ signed = true }]", "`when` is missing"),
    ] {
        assert_one_error(&format!("{SOUND}{line}"), 5, words);
    }
}

#[test]
fn a_scheme_cannot_claim_more_than_it_proves() {
    for field in ["timestamp", "expires", "id", "nonce"] {
        assert_one_error(&format!("{SOUND}headers.X = '{{{field}}}'"), 3, "read but not signed");
    }
    let only_tested = SOUND.replace("{body}", "{and(timestamp, body)}");
    assert_one_error(&format!("{only_tested}headers.X = '{{timestamp}}'"), 3, "not signed");
    for in_part in ["{first(timestamp, '4')}", "{format_unix(timestamp, '%F')}"] {
        let scheme = SOUND.replace("{body}", in_part);
        assert_one_error(&format!("{scheme}headers.X = '{{timestamp}}'"), 3, "not signed");
    }
    assert_one_error(&format!("{SOUND}stream_body = true"), 3, "neither reads nor writes the body");
    assert_one_error(&SOUND.replace("hmac-", ""), 3, "a plain hash proves nothing");
    assert_one_error(&SOUND.replace("hmac-sha256", "token"), 3, "signs no message");
    assert_one_error(&SOUND.replace("{signature}", "{sig}"), 3, "holds `{signature}`");
}

#[test]
fn a_field_that_a_list_leaves_out_is_not_signed() {
    let listed = SOUND.replace("{body}", "{l}");
    let header = "headers.X = { separator = ',', items = ['t={timestamp}'] }";
    for (entry, from) in [(header, "header:X"), ("query.t = '{timestamp}'", "query")] {
        let scheme = |list: &str| format!("{listed}{entry}\nlists.l = {list}");
        assert_eq!(errors(&scheme(&format!("{{ from = '{from}' }}"))), [""; 0]);
        let without = format!("{{ from = '{from}', exclude = ['t'] }}");
        assert_one_error(&scheme(&without), 3, "not signed");
        assert_one_error(&scheme(&format!("{{ from = [{without}] }}")), 3, "not signed");
    }
}

#[test]
fn a_reply_to_strangers_cannot_use_a_secret() {
    let probe = "handshake = [{ signed = false, method = 'GET', body = '@' }]";
    for (line, words) in [
        (probe.replace('@', "{hex(hmac_sha256(secret, query))}"), "`secret` cannot be used here"),
        (probe.replace('@', "{options.token}"), "cannot use a secret"),
        ("refusal.body = '{options.token}'".into(), "cannot use a secret"),
        ("acknowledge.headers.X = '{options.token}'".into(), "cannot use a secret"),
        ("acknowledge.body = '${token}'".into(), "is secret"),
    ] {
        let options = "options.token = { secret = true, default = 'hunter2' }";
        let errors = errors(&format!("{SOUND}{line}\n{options}"));
        assert!(
            errors.iter().any(|e| e.starts_with("own.toml:5") && e.contains(words)),
            "{errors:?}"
        );
    }
}

#[test]
fn steps_cannot_grow_without_bound() {
    let steps = (1..64).map(|n| format!("steps.s{n} = 'concat(s{0}, s{0})'\n", n - 1));
    let errors = errors(&format!("{SOUND}steps.s0 = 'body'\n{}", steps.collect::<String>()));
    assert!(errors[0].contains("over 1000 parts"), "{errors:?}");
}

#[test]
fn every_fault_is_reported_in_one_pass() {
    let faulty = SOUND.replace("sha256", "md4").replace("hex", "octal").replace("body", "bdoy");
    assert_eq!(errors(&faulty).len(), 3, "{:?}", errors(&faulty));
}

#[test]
fn a_scheme_cannot_extend_itself() {
    assert_one_error("extends = 'own'", 1, "in a circle");
}

#[test]
fn a_field_is_absent_once_an_option_has_left_its_entry_out() {
    let call = Call::post(JSON, "{}");
    let signature = |scheme, options: &[_], header| {
        let signed = Route::built_in(scheme, &Settings::with_options(options)).sign(&call).unwrap();
        signed.header(header).to_owned()
    };
    assert_eq!(
        signature("hmac", &[("prefix", "sha256=")], "x-signature"),
        signature("github", &[], "x-hub-signature-256"),
    );
    assert_eq!(
        signature("hmac", &[("timestamp_header", "X-Time")], "x-signature"),
        signature("stripe", &[], "stripe-signature").split_once("v1=").unwrap().1,
    );
    let compile =
        |options| compile(&Catalogue::default(), "hmac", &Settings::with_options(options));
    assert!(!compile(&[]).ok().unwrap().coverage.time);
    let typo = compile(&[("message", "{timestmap}.{body}")]).err().unwrap();
    assert!(typo[0].contains("did you mean `timestamp`?"), "{typo:?}");
}

#[test]
fn a_faulty_token_or_key_source_is_reported_at_its_line() {
    let sound = "jws.algorithms = 'RS256'\nheaders.X = '{signature}'\nunsigned_body = true\nclaims.exp = '{expires}'\n";
    assert_eq!(errors(sound), [""; 0]);
    assert_one_error(&sound.replace("RS256", "none"), 1, "must be one of: ");
    let secret = "\noptions.key = { secret = true, default = 'hunter2' }";
    for (line, words) in [
        ("jws.x5c.names = 'a'", "`roots` is missing"),
        ("claims.aud = { one_of = '' }", "a value to pin is empty"),
        ("fetch.url = 'https://{key_id}.example.com/key'", "a request never chooses it"),
        ("fetch.addresses = 'https://*.example.com/key.pem'", "a request never chooses it"),
        ("fetch = { addresses = 'https://a/*', url = 'https://a/' }", "cannot stand beside"),
        ("fetch.url = 'https://a/?key={options.key}'", "a secret belongs in `headers`"),
    ] {
        assert_one_error(&format!("{sound}{line}{secret}"), 5, words);
    }
    let pinned = format!("{SOUND}headers.X-Account = {{ one_of = 'ours' }}");
    assert_one_error(&pinned, 3, "pinned but not signed");
}
