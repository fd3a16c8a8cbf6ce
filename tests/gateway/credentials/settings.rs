//! Configs that could not fetch what they sign with do not load.

use crate::support::{Identity, RsaKey, Setup};

#[test]
fn each_mistake_is_named_and_no_secret_is_shown() {
    let aws = "scheme = 'aws-sigv4'\noptions = { region = 'r', service = 's' }\n";
    let oauth2 = "scheme = 'oauth2'\nkey_id = 'a'\noptions.token_url = 'https://a.example/t'\n";
    let secret = format!("{oauth2}secret = 'hidden-secret'\n");
    let entra = "scheme = 'microsoft-entra'\nkey_id = 'a'\noptions.scope = 's'\n";
    let google = "scheme = 'google-service-account'\n";
    let key = RsaKey::generate().private_pem();
    let plain = serde_json::json!({ "client_email": "a", "private_key": key, "token_uri": "http://a.example" });
    for (route, message) in [
        (format!("{aws}credentials = 'gcp'"), r#"must be "aws""#),
        (
            format!("{aws}credentials = 'aws'\nsecret = 'hidden-secret'"),
            "cannot stand beside `credentials`",
        ),
        (format!("{aws}credentials.aws.rolearn = 'a'"), "did you mean `role_arn`?"),
        (format!("{aws}credentials.aws.role_arn = 'admin'"), "must be a role's ARN"),
        (
            format!("{aws}credentials.aws.external_id = 'hidden'"),
            "means nothing without `role_arn`",
        ),
        (
            format!("{aws}credentials.aws = {{ role_arn = 'arn:a:b::c:d', duration = '1m' }}"),
            "from \"15m\"",
        ),
        (
            aws.replace(" }", ", session_token = 'hidden-token' }") + "credentials = 'aws'",
            "bring their own",
        ),
        (aws.into(), "a key is missing"),
        (
            "scheme = 'own'\ncredentials = 'aws'\n[scheme.own]\nextends = 'stripe'\noptions.session_token.secret = true".into(),
            "only with AWS Signature Version 4",
        ),
        ("scheme = 'stripe'\ncredentials = 'aws'".into(), "only with AWS Signature Version 4"),
        (
            "scheme = 'stripe'\nsecret = 'hidden-secret'\ntoken_ca = 'ca.pem'".into(),
            "fetches no credentials",
        ),
        (
            "scheme = 'oauth2'\nkey_id = 'a'\nsecret = 'hidden-secret'".into(),
            "needs `options.token_url`",
        ),
        (secret.replace("https:", "http:"), "https://, or with http:// on loopback"),
        (secret.replace("https://", "https://a:hidden@"), "cannot have a user name"),
        (secret.replace("key_id = 'a'", ""), "`key_id` is missing"),
        (format!("{secret}options.grant = 'jwt_bearer'"), "takes `"),
        (format!("{secret}options.client_auth = 'certificate'"), "is not sent"),
        (format!("{oauth2}options.client_auth = 'certificate'"), "needs `client_cert`"),
        (
            format!("{oauth2}private_key.file = 'key.pem'\noptions.client_auth = 'basic'"),
            "takes `secret`",
        ),
        (format!("{secret}options.claims.exp = 5"), "cannot set `exp`"),
        (format!("{secret}options.claims.roles = ['a', 'b']"), "no list"),
        (format!("{secret}options.params = 'a=b'"), "must be a table"),
        (format!("{oauth2}public_key.file = 'ca.pem'"), "needs `private_key`"),
        (format!("{oauth2}private_key.file = 'key.pem'\noptions.algorithm = 'ES256'"), "RSA"),
        (
            format!("{entra}private_key.file = 'key.pem'\noptions.tenant = 't'"),
            "needs its certificate",
        ),
        (format!("{entra}secret = 'hidden-secret'\noptions.tenant = 'a/b'"), "must have the form"),
        (
            format!("{google}private_key = '{{\"client_secret\":\"hidden\"}}'"),
            "a service account's JSON file",
        ),
        (
            format!("{google}private_key.file = 'plain.json'"),
            "https://, or with http:// on loopback",
        ),
    ] {
        let config =
            format!("[[outbound.route]]\npath = '/*'\nupstream = 'https://a.example'\n{route}");
        let setup = Setup::new(&config).file("key.pem", &key).file("plain.json", plain.to_string());
        let output = setup.file("ca.pem", Identity::localhost().ca).run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(message), "{route}\n{output:?}");
        assert!(!output.stderr.contains("hidden"), "{output:?}");
    }
}

#[test]
fn an_inbound_route_fetches_no_credentials() {
    for (route, message) in [
        ("scheme = 'aws-sigv4'\ncredentials = 'aws'", "belongs to outbound routes"),
        ("scheme = 'oauth2'\nsecret = 'some-secret'\noptions.token_url = 'https://a'", "use `jwt`"),
    ] {
        let config =
            format!("[[inbound.route]]\npath = '/'\nupstream = 'http://127.0.0.1:1'\n{route}");
        let output = Setup::new(&config).run(&["check"]);
        assert!(output.code == 2 && output.stderr.contains(message), "{route}\n{output:?}");
    }
}
