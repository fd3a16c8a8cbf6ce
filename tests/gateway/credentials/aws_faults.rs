//! When the AWS chain fails, the log says why and quotes nothing that a server or a program has said.

use super::{
    assert_unavailable,
    aws_chain::{ROLE, SCHEME, chain, in_environment, route_with, temporary},
    reply, serving, start,
};
use crate::support::Answer;

#[test]
fn with_no_source_the_gateway_runs_and_says_so() {
    assert_unavailable(&chain(|setup| setup), "no source of the AWS chain has credentials");
}

#[test]
fn a_named_profile_that_is_missing_is_not_replaced_by_another_source() {
    let route = "credentials.aws.profile = 'gone'";
    assert_unavailable(&route_with(route, in_environment), "the profile has no credentials");
    let other = "[default]\naws_access_key_id = A\naws_secret_access_key = hidden";
    assert_unavailable(&route_with(route, |setup| setup.file(".aws/credentials", other)), "gone");
}

#[test]
fn a_role_that_is_refused_does_not_fall_back_to_the_chains_own_credentials() {
    let error = "<ErrorResponse><Error><Code>AccessDenied</Code><Message>hidden</Message></Error></ErrorResponse>";
    let sts = serving(reply(403, error));
    let rig = route_with(&format!("credentials.aws.role_arn = '{ROLE}'"), |setup| {
        in_environment(setup).env("AWS_ENDPOINT_URL_STS", &sts.url)
    });
    assert_unavailable(&rig, "127.0.0.1 answered 403 (AccessDenied)");
}

#[test]
fn a_container_service_that_misbehaves_gives_no_credentials() {
    for (answer, cause) in [
        (reply(200, temporary("OLD", -60)), "have expired"),
        (reply(200, temporary("A\r\nX: 1", 60)), "do not fit in a request"),
        (
            reply(200, r#"{"AccessKeyId":"A","hidden"}"#),
            "answered 200, which led to no credentials",
        ),
        (
            reply(400, r#"{"code":"AccessDeniedException","message":"hidden"}"#),
            "400 (AccessDeniedException)",
        ),
        (reply(200, " ".repeat(1 << 20)), "length limit"),
        (Answer::Reset, "no answer from 127.0.0.1"),
    ] {
        let service = serving(answer);
        let rig = chain(|setup| setup.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &service.url));
        assert_unavailable(&rig, cause);
    }
}

#[test]
fn a_program_or_a_file_that_is_wrong_is_named_and_not_quoted() {
    for (config, cause) in [
        ("[default]\ncredential_process = echo hidden >&2; exit 3", "exit status: 3"),
        ("[default]\ncredential_process = echo '{\"hidden\"}'", "its output is not valid"),
        ("[default]\naws_secret_access_key hidden", "could not parse profile file"),
    ] {
        assert_unavailable(&chain(|setup| setup.file(".aws/config", config)), cause);
    }
}

#[test]
fn a_variable_that_the_sdk_cannot_read_causes_no_panic() {
    for name in [
        "AWS_MAX_ATTEMPTS",
        "AWS_RETRY_MODE",
        "AWS_USE_FIPS_ENDPOINT",
        "AWS_REGION",
        "AWS_CONTAINER_CREDENTIALS_FULL_URI",
        "AWS_EC2_METADATA_SERVICE_ENDPOINT",
    ] {
        let rig = chain(|setup| setup.env(name, "not valid"));
        assert_unavailable(&rig, "error=");
        assert!(!rig.gateway.log().contains("panicked"), "{name}");
    }
}

#[test]
fn a_profile_that_goes_missing_is_not_replaced_by_the_containers_role() {
    let container = serving(reply(200, temporary("POD", 3600)));
    let profile = "[default]\naws_access_key_id = A\naws_secret_access_key = hidden";
    // Credentials without an end are read again at half of `max_age`, if that is soon.
    let rig = start(&format!("{SCHEME}\ncredentials = 'aws'\n[fetch]\nmax_age = '1s'"), |setup| {
        let setup = setup.file(".aws/credentials", profile);
        setup.env("AWS_CONTAINER_CREDENTIALS_FULL_URI", &container.url)
    });
    rig.gateway.wait_for_log(&["credentials fetched"]);
    rig.gateway.setup.write(".aws/credentials", "");
    rig.gateway.wait_for_log(&["could not be fetched", "the profile has no credentials"]);
    container.assert_untouched();
}
