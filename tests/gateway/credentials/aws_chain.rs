//! Each source of the AWS chain. The environment is cleared, and the metadata service is off or is a
//! stand-in.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use aws_lc_rs::digest::{SHA1_FOR_LEGACY_USE_ONLY, SHA256, digest};
use serde_json::json;

use super::{assert_nothing_shows, form, reply, serving, start};
use crate::support::{Answer, Message, Rig, Setup, Upstream, eventually, sign};

pub const SCHEME: &str =
    "scheme = 'aws-sigv4'\noptions = { region = 'eu-west-1', service = 'sqs' }";
pub const ROLE: &str = "arn:aws:iam::123456789012:role/shop";

/// Should the SDK ever call one of AWS's own hosts, that call ends at a closed port on loopback.
pub fn route_with(credentials: &str, adjust: impl FnOnce(Setup) -> Setup) -> Rig {
    start(&format!("{SCHEME}\n{credentials}\n[fetch]\nproxy = 'http://127.0.0.1:1'"), adjust)
}

pub fn chain(adjust: impl FnOnce(Setup) -> Setup) -> Rig {
    route_with("credentials = 'aws'", adjust)
}

pub fn in_environment(setup: Setup) -> Setup {
    setup.env("AWS_ACCESS_KEY_ID", "ENV").env("AWS_SECRET_ACCESS_KEY", "hidden-ENV")
}

pub fn in_seconds(seconds: i64) -> String {
    jiff::Timestamp::from_second(sign::now() + seconds).unwrap().to_string()
}

/// As the container and instance services give them.
pub fn temporary(id: &str, seconds: i64) -> String {
    json!({
        "Code": "Success", "AccessKeyId": id, "SecretAccessKey": format!("hidden-{id}"),
        "Token": format!("hidden-token-{id}"), "Expiration": in_seconds(seconds),
    })
    .to_string()
}

/// Like MinIO's, it leaves the ARN empty.
fn sts() -> Upstream {
    serving(Answer::computed(|request| {
        let (action, end) = (&form(request)["Action"], in_seconds(3600));
        Message::response(
            200,
            format!(
                "<{action}Response><{action}Result><Credentials><AccessKeyId>STS</AccessKeyId>\
             <SecretAccessKey>hidden-STS</SecretAccessKey><SessionToken>hidden-token-STS</SessionToken>\
             <Expiration>{end}</Expiration></Credentials>\
             <AssumedRoleUser><Arn></Arn></AssumedRoleUser></{action}Result></{action}Response>"
            ),
        )
    }))
}

/// The id under which a call is signed. Its secret and its token must be that id's.
#[track_caller]
fn signer(rig: &Rig) -> String {
    let call = rig.signs(&Message::get("/"));
    let header = call.header("Authorization").unwrap();
    let field = |name| header.split([' ', ',']).find_map(|part| part.strip_prefix(name)).unwrap();
    let (id, scope) = field("Credential=").split_once('/').unwrap();
    let token = call.header("X-Amz-Security-Token");
    assert!(token.is_none_or(|token| token == format!("hidden-token-{id}")), "{call:?}");

    let (names, hash) =
        (field("SignedHeaders="), |text: &str| hex::encode(digest(&SHA256, text.as_bytes())));
    let line = |name| format!("{name}:{}\n", call.header(name).unwrap());
    let canonical = format!(
        "GET\n/\n\n{}\n{names}\n{}",
        names.split(';').map(line).collect::<String>(),
        hash("")
    );
    let message = format!(
        "AWS4-HMAC-SHA256\n{}\n{scope}\n{}",
        call.header("X-Amz-Date").unwrap(),
        hash(&canonical)
    );
    let key = scope.split('/').fold(format!("AWS4hidden-{id}").into_bytes(), sign::hmac_sha256);
    assert_eq!(field("Signature="), hex::encode(sign::hmac_sha256(key, message)));
    assert_nothing_shows(&rig.gateway);
    format!("{id}{}", if token.is_some() { " with a token" } else { "" })
}

const PROFILES: &str = "[default]\naws_access_key_id = DEFAULT\naws_secret_access_key = hidden-DEFAULT\n\
                        [shop]\naws_access_key_id = SHOP\naws_secret_access_key = hidden-SHOP\n";

#[test]
fn the_environment_goes_before_a_profile_unless_the_route_names_one() {
    let files = |setup: Setup| setup.file(".aws/credentials", PROFILES);
    assert_eq!(signer(&chain(files)), "DEFAULT");
    assert_eq!(signer(&chain(|setup| files(setup).env("AWS_PROFILE", "shop"))), "SHOP");
    let both = |setup| in_environment(files(setup)).env("AWS_SESSION_TOKEN", "hidden-token-ENV");
    assert_eq!(signer(&chain(both)), "ENV with a token");
    assert_eq!(signer(&route_with("credentials.aws.profile = 'shop'", both)), "SHOP");
}

#[test]
fn a_route_with_its_own_key_leaves_the_chain_alone() {
    let container = Upstream::start();
    let route = "key_id = 'OWN'\nsecret = 'hidden-OWN'";
    let rig =
        route_with(route, |setup| setup.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &container.url));
    assert_eq!(signer(&rig), "OWN");
    container.assert_untouched();
}

#[test]
fn a_credential_process_is_run() {
    let printed = json!({
        "Version": 1, "AccessKeyId": "RUN", "SecretAccessKey": "hidden-RUN",
        "SessionToken": "hidden-token-RUN", "Expiration": in_seconds(3600),
    });
    let config = "[default]\ncredential_process = cat printed.json";
    let rig =
        chain(|setup| setup.file(".aws/config", config).file("printed.json", printed.to_string()));
    assert_eq!(signer(&rig), "RUN with a token");
}

#[test]
fn a_web_identity_token_is_traded_at_sts() {
    let sts = sts();
    let rig = chain(|setup| {
        let setup = setup.file("jwt", "hidden-jwt").env("AWS_WEB_IDENTITY_TOKEN_FILE", "jwt");
        setup.env("AWS_ROLE_ARN", ROLE).env("AWS_ENDPOINT_URL_STS", &sts.url)
    });
    assert_eq!(signer(&rig), "STS with a token");
    let form = form(&sts.last());
    assert_eq!(
        [&form["Action"], &form["RoleArn"], &form["WebIdentityToken"]],
        ["AssumeRoleWithWebIdentity", ROLE, "hidden-jwt"]
    );
}

#[test]
fn single_sign_on_uses_the_token_that_the_cli_has_left() {
    let role = json!({ "roleCredentials": {
        "accessKeyId": "SSO", "secretAccessKey": "hidden-SSO", "sessionToken": "hidden-token-SSO",
        "expiration": (sign::now() + 3600) * 1000,
    }});
    let (portal, url) = (serving(reply(200, role)), "https://shop.example/start");
    let config = format!(
        "[default]\nsso_start_url = {url}\nsso_region = eu-west-1\nsso_account_id = 1\nsso_role_name = shop"
    );
    let name = hex::encode(digest(&SHA1_FOR_LEGACY_USE_ONLY, url.as_bytes()));
    let cached = json!({ "accessToken": "hidden-login", "expiresAt": in_seconds(3600) });
    let rig = chain(|setup| {
        let setup = setup.file(&format!(".aws/sso/cache/{name}.json"), cached.to_string());
        setup.file(".aws/config", config).env("AWS_ENDPOINT_URL_SSO", &portal.url)
    });
    assert_eq!(signer(&rig), "SSO with a token");
    assert_eq!(portal.last().header("x-amz-sso_bearer_token"), Some("hidden-login"));
}

#[test]
fn a_pods_credentials_are_renewed_with_its_token_as_that_is_then() {
    let count = AtomicUsize::new(0);
    let agent = serving(Answer::computed(move |_| {
        Message::response(200, temporary(&format!("POD{}", count.fetch_add(1, SeqCst)), 4))
    }));
    let rig = chain(|setup| {
        let setup =
            setup.file("pod", "hidden-first").env("AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE", "pod");
        setup.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &format!("{}/v1/credentials", agent.url))
    });
    let first = signer(&rig);
    assert_eq!(agent.last().header("Authorization"), Some("hidden-first"));
    rig.gateway.setup.write("pod", "hidden-second");
    eventually("they are renewed", || {
        signer(&rig) != first && agent.last().header("Authorization") == Some("hidden-second")
    });
}

#[test]
fn an_instances_credentials_come_from_its_metadata_service() {
    let service = serving(Answer::computed(|request| match request.target() {
        "/latest/api/token" => Message::response(200, "hidden-session")
            .with("x-aws-ec2-metadata-token-ttl-seconds", 21600),
        _ if request.header("x-aws-ec2-metadata-token") != Some("hidden-session") => {
            Message::response(401, "")
        }
        path if path.ends_with("/shop") => Message::response(200, temporary("EC2", 3600)),
        path if path.contains("/security-credentials") => Message::response(200, "shop"),
        _ => Message::response(404, ""),
    }));
    let rig = chain(|setup| {
        let setup = setup.env("AWS_EC2_METADATA_SERVICE_ENDPOINT", &service.url);
        setup.env("AWS_EC2_METADATA_DISABLED", "false")
    });
    assert_eq!(signer(&rig), "EC2 with a token");
    assert_eq!(service.requests()[0].header("Content-Length"), Some("0"));
}

#[test]
fn a_role_is_assumed_on_top_of_the_chain() {
    let sts = sts();
    let route = format!(
        "credentials.aws = {{ role_arn = '{ROLE}', external_id.env = 'EXTERNAL', duration = '15m' }}"
    );
    let rig = route_with(&route, |setup| {
        let setup = in_environment(setup).env("AWS_ENDPOINT_URL_STS", &sts.url);
        setup.env("EXTERNAL", "hidden-id").env("AWS_REGION", "eu-north-1")
    });
    assert_eq!(signer(&rig), "STS with a token");
    let (request, form) = (sts.last(), form(&sts.last()));
    let sent =
        ["RoleArn", "ExternalId", "RoleSessionName", "DurationSeconds"].map(|name| &form[name]);
    assert_eq!(sent, [ROLE, "hidden-id", "countersign", "900"]);
    let header = request.header("Authorization").unwrap();
    assert!(header.contains("Credential=ENV/") && header.contains("/eu-north-1/sts/"), "{header}");

    // Refused by one service, they still serve the others.
    rig.upstream.once(Answer::status(401));
    rig.gateway.send_outbound(&Message::get("/")).assert_status(401);
    assert_eq!((signer(&rig), sts.count()), ("STS with a token".into(), 1));
}

#[test]
fn a_named_profile_may_assume_a_role_itself() {
    let sts = sts();
    let config = format!("[profile admin]\nrole_arn = {ROLE}\nsource_profile = shop");
    let rig = route_with("credentials.aws.profile = 'admin'", |setup| {
        let setup = setup.file(".aws/config", config).file(".aws/credentials", PROFILES);
        setup.env("AWS_ENDPOINT_URL_STS", &sts.url)
    });
    assert_eq!(signer(&rig), "STS with a token");
    assert!(sts.last().header("Authorization").unwrap().contains("Credential=SHOP/"));
}
