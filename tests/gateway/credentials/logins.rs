//! What each scheme sends to its token server.

use aws_lc_rs::{
    digest::{SHA256, digest},
    signature::{self, UnparsedPublicKey, VerificationAlgorithm},
};
use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use rcgen::{CertificateParams, KeyPair};
use serde_json::{Value, json};

use super::{assert_unavailable, authorization, form, oauth2, reply, serving, start, tokens};
use crate::support::{Identity, Message, RsaKey, Setup, Upstream, sign, tokens::base64url};

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";
const ASSERTION: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// The login of a route in which `$SERVER` stands for the token server.
#[track_caller]
fn login(route: &str, adjust: impl FnOnce(Setup) -> Setup) -> (Message, String) {
    let server = serving(tokens(3600));
    let rig = start(&route.replace("$SERVER", &server.url), adjust);
    assert_eq!(authorization(&rig), "Bearer hidden-token-1");
    (server.last(), server.url.clone())
}

/// Checks the signature, and gives the header and the claims.
#[track_caller]
fn open(token: &str, algorithm: &'static dyn VerificationAlgorithm, key: &[u8]) -> [Value; 2] {
    let decode = |part| BASE64_URL_SAFE_NO_PAD.decode(part).unwrap();
    let (message, signature) = token.rsplit_once('.').unwrap();
    UnparsedPublicKey::new(algorithm, key).verify(message.as_bytes(), &decode(signature)).unwrap();
    <[&str; 2]>::from(message.split_once('.').unwrap())
        .map(|part| serde_json::from_slice(&decode(part)).unwrap())
}

fn open_rs256(token: &str, key: &RsaKey) -> [Value; 2] {
    open(token, &signature::RSA_PKCS1_2048_8192_SHA256, &key.public_der())
}

fn lifetime(claims: &Value) -> i64 {
    claims["exp"].as_i64().unwrap() - claims["iat"].as_i64().unwrap()
}

#[test]
fn a_secret_goes_escaped_in_basic_or_in_the_form_and_never_in_both() {
    let route = "scheme = 'oauth2'\nkey_id = 'a:b'\nsecret = 'p@ss w+rd/é%'\noptions.token_url = '$SERVER/t?v=2'\n";
    let (basic, _) = login(route, |setup| setup);
    let pair = sign::base64("a%3Ab:p%40ss%20w%2Brd%2F%C3%A9%25");
    assert_eq!(basic.line, "POST /t?v=2 HTTP/1.1");
    assert_eq!(basic.header("Authorization"), Some(&*format!("Basic {pair}")));
    assert_eq!(basic.header("Content-Type"), Some("application/x-www-form-urlencoded"));
    assert_eq!(basic.text(), "grant_type=client_credentials");

    let (posted, _) = login(&format!("{route}options.client_auth = 'form'"), |setup| setup);
    let expected = json!({ "grant_type": "client_credentials", "client_id": "a:b", "client_secret": "p@ss w+rd/é%" });
    assert_eq!((json!(form(&posted)), posted.header("Authorization")), (expected, None));
}

#[test]
fn further_parameters_are_added_and_replace_the_usual_ones() {
    let server = serving(tokens(3600));
    let more = "options.scope = ['read', 'write']\noptions.audience = 'api'\noptions.resource = ['a', 'b']\n\
                options.params = { grant_type = 'account_credentials', account = { env = 'ID' }, n = ['1', '&='] }\n\
                options.header = 'X-Token'";
    let rig = start(&oauth2(&server, more), |setup| setup.env("ID", "acct-7"));
    assert_eq!(rig.signs(&Message::get("/")).header("X-Token"), Some("hidden-token-1"));
    let expected = json!({
        "grant_type": "account_credentials", "scope": "read write", "audience": "api",
        "resource": "a|b", "account": "acct-7", "n": "1|&=",
    });
    assert_eq!(json!(form(&server.last())), expected);
}

#[test]
fn a_private_key_signs_an_assertion_with_the_algorithm_of_its_kind() {
    let route = "scheme = 'oauth2'\nkey_id = 'shop'\nprivate_key.file = 'key.pem'\n\
                 options = { token_url = '$SERVER/token', kid = 'k1' }";
    let kinds: [(_, _, &dyn VerificationAlgorithm); 3] = [
        ("ES256", &rcgen::PKCS_ECDSA_P256_SHA256, &signature::ECDSA_P256_SHA256_FIXED),
        ("ES384", &rcgen::PKCS_ECDSA_P384_SHA384, &signature::ECDSA_P384_SHA384_FIXED),
        ("EdDSA", &rcgen::PKCS_ED25519, &signature::ED25519),
    ];
    let mut ids = Vec::new();
    for (name, kind, algorithm) in kinds {
        let key = KeyPair::generate_for(kind).unwrap();
        let (request, url) = login(route, |setup| setup.file("key.pem", key.serialize_pem()));
        let form = form(&request);
        assert_eq!((&*form["client_id"], &*form["client_assertion_type"]), ("shop", ASSERTION));
        assert_eq!((form.len(), request.header("Authorization")), (4, None));
        let [header, claims] = open(&form["client_assertion"], algorithm, key.public_key_raw());
        assert_eq!(header, json!({ "alg": name, "typ": "JWT", "kid": "k1" }));
        assert_eq!(
            json!([claims["iss"], claims["sub"], claims["aud"]]),
            json!(["shop", "shop", url + "/token"])
        );
        assert!(lifetime(&claims) == 60 && !ids.contains(&claims["jti"]), "{claims}");
        ids.push(claims["jti"].clone());
    }
}

#[test]
fn the_jwt_bearer_grant_has_the_routes_claims_and_may_have_a_client_secret() {
    let key = RsaKey::generate();
    let route = "scheme = 'oauth2'\nkey_id = 'shop'\nprivate_key.file = 'key.pem'\n[outbound.route.options]\n\
                 token_url = '$SERVER'\ngrant = 'jwt_bearer'\nsubject = 'ann'\nassertion_audience = 'login'\n\
                 claims.kind = 'user'\nscope = 'read'\nclient_secret = 'hidden-secret'\nclient_auth = 'form'";
    let form = form(&login(route, |setup| setup.file("key.pem", key.private_pem())).0);
    assert_eq!(
        [&form["grant_type"], &form["scope"], &form["client_secret"]],
        [JWT_BEARER, "read", "hidden-secret"]
    );
    let [_, claims] = open_rs256(&form["assertion"], &key);
    assert_eq!(
        ["iss", "sub", "aud", "kind"].map(|name| &claims[name]),
        ["shop", "ann", "login", "user"]
    );
}

#[test]
fn google_logs_in_with_all_that_the_accounts_file_says() {
    let (key, server) = (RsaKey::generate(), Upstream::start());
    server.always(reply(200, json!({ "access_token": "access", "id_token": "identity" })));
    let file = json!({
        "type": "service_account", "private_key_id": "k1", "private_key": key.private_pem(),
        "client_email": "a@p.iam.example", "token_uri": format!("{}/token", server.url),
    });
    for (options, token, claim, value) in [
        ("", "access", "scope", "https://www.googleapis.com/auth/cloud-platform"),
        ("options.subject = 'ann@example.com'", "access", "sub", "ann@example.com"),
        ("options.target_audience = 'https://app'", "identity", "target_audience", "https://app"),
    ] {
        let route =
            format!("scheme = 'google-service-account'\nprivate_key.file = 'sa.json'\n{options}");
        let rig = start(&route, |setup| setup.file("sa.json", format!("\u{feff}{file:#}")));
        assert_eq!(authorization(&rig), format!("Bearer {token}"));
        let form = form(&server.last());
        let [header, claims] = open_rs256(&form["assertion"], &key);
        assert_eq!((&*form["grant_type"], &header["kid"]), (JWT_BEARER, &json!("k1")));
        let expected = ["a@p.iam.example", "https://oauth2.googleapis.com/token", value];
        assert_eq!(["iss", "aud", claim].map(|name| &claims[name]), expected);
        assert_eq!((lifetime(&claims), claims.get("sub").is_some()), (3600, claim == "sub"));
    }
}

#[test]
fn entra_takes_a_secret_a_certificate_or_a_federated_token() {
    let route = "scheme = 'microsoft-entra'\nkey_id = 'app'\noptions.authority = '$SERVER/'\n\
                 options.tenant = 'contoso.com'\noptions.scope = 'api/.default'\n";
    let (request, _) = login(&format!("{route}secret = 'hidden-secret'"), |setup| setup);
    assert_eq!(request.target(), "/contoso.com/oauth2/v2.0/token");
    assert_eq!(
        [&form(&request)["client_secret"], &form(&request)["scope"]],
        ["hidden-secret", "api/.default"]
    );

    let federated = format!("{route}secret.file = 'token'\noptions.client_auth = 'assertion'");
    let sent = form(&login(&federated, |setup| setup.file("token", "hidden.jwt.1\n")).0);
    assert_eq!(
        [&sent["client_assertion"], &sent["client_assertion_type"]],
        ["hidden.jwt.1", ASSERTION]
    );

    let key = RsaKey::generate();
    let pair = KeyPair::from_pem(&key.private_pem()).unwrap();
    let certificate = CertificateParams::default().self_signed(&pair).unwrap();
    for (more, beside_key) in
        [("options.certificate.file = 'cert.pem'", ""), ("", &*certificate.pem())]
    {
        let (request, _) =
            login(&format!("{route}private_key.file = 'key.pem'\n{more}"), |setup| {
                setup
                    .file("key.pem", key.private_pem() + beside_key)
                    .file("cert.pem", certificate.pem())
            });
        let assertion = &form(&request)["client_assertion"];
        let [header, _] = open(assertion, &signature::RSA_PSS_2048_8192_SHA256, &key.public_der());
        assert_eq!(header["x5t#S256"], base64url(digest(&SHA256, certificate.der())));
    }
}

#[test]
fn a_github_app_trades_its_token_for_the_installations() {
    let (key, server) = (RsaKey::generate(), Upstream::start());
    let end = jiff::Timestamp::from_second(sign::now() + 3600).unwrap().to_string();
    server.always(reply(201, json!({ "token": "ghs_1", "expires_at": end })));
    let route = format!(
        "scheme = 'github-app'\nkey_id = 'Iv1.a'\nprivate_key.file = 'key.pem'\n[outbound.route.options]\n\
         api_url = '{}/api/v3'\ninstallation_id = 42\nrepositories = 'shop'\npermissions.contents = 'read'",
        server.url
    );
    let rig = start(&route, |setup| setup.file("key.pem", key.private_pem()));
    assert_eq!(authorization(&rig), "Bearer ghs_1");
    let usable = rig.gateway.metric("countersign_credentials_usable_seconds", &[]);
    assert!((3000.0..3600.0).contains(&usable), "{usable}");

    let request = server.last();
    assert_eq!(request.line, "POST /api/v3/app/installations/42/access_tokens HTTP/1.1");
    assert_eq!(
        request.json(),
        json!({ "repositories": ["shop"], "permissions": { "contents": "read" } })
    );
    let token = request.header("Authorization").unwrap().strip_prefix("Bearer ").unwrap();
    let [_, claims] = open_rs256(token, &key);
    assert!(claims["iss"] == "Iv1.a" && lifetime(&claims) == 600, "{claims}");
    assert!(claims["exp"].as_i64().unwrap() <= sign::now() + 540);
}

#[test]
fn a_certificate_can_be_all_that_proves_the_client_and_the_server_is_verified() {
    let (own, client) = (Identity::localhost(), Identity::new(&["shop"], |_| {}));
    let server = Upstream::mutual_tls(&own, &client);
    server.always(tokens(3600));
    let rig = |roots: &str| {
        let route = format!(
            "scheme = 'oauth2'\nkey_id = 'shop'\nclient_cert = {{ cert = 'me.pem', key = 'me.key' }}\n\
             options = {{ token_url = '{}', client_auth = 'certificate' }}\n{roots}",
            server.url
        );
        start(&route, |setup| {
            setup.file("me.pem", &client.cert).file("me.key", &client.key).file("ca.pem", &own.ca)
        })
    };
    assert_unavailable(&rig(""), "invalid peer certificate");
    assert_unavailable(
        &rig("upstream_ca = 'ca.pem'\ntoken_ca = 'me.pem'"),
        "invalid peer certificate",
    );
    assert_eq!(server.count(), 0);
    assert_eq!(authorization(&rig("token_ca = 'ca.pem'")), "Bearer hidden-token-1");
    assert_eq!(server.last().text(), "grant_type=client_credentials&client_id=shop");
    assert_eq!(authorization(&rig("upstream_ca = 'ca.pem'")), "Bearer hidden-token-2");
}
