//! The scope that a host gives. `tools/crosscheck/with_aws_endpoints.py` tries all that botocore knows.

use super::{Route, request, text};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{Direction, Draft, Usage},
};

const BOTH: &str = "`options.region` and `options.service`";

fn route(options: &[(&str, &str)]) -> Route {
    Route::new("aws-sigv4", options, "AKID", "secret")
}

fn to(host: &'static str, text: &str) -> Draft<'static> {
    let mut draft = request(text);
    draft.origin.authority = host;
    draft
}

/// `REGION/SERVICE`, with SigV4a's region set in brackets, or else the options that are asked for.
fn scope(route: &Route, host: &'static str) -> String {
    let checked = route.scheme.check_usage(Usage::Sign(Some(host)));
    let signed = match route.try_sign(to(host, "GET /")) {
        Ok(signed) => signed,
        Err(refusal) => {
            assert_eq!(refusal.reason, Reason::Unsignable);
            assert_eq!(checked, Err(refusal.message.to_string()));
            let start = "the host leaves the AWS scope unclear; set ";
            return refusal.message.strip_prefix(start).unwrap().into();
        }
    };
    assert_eq!(checked, Ok(()));
    let header = |name| Some(signed.headers.get(name)?.to_str().unwrap());
    let scope = header("authorization").unwrap().split_once("/20260101/").unwrap().1;
    let set = header("x-amz-region-set").map(|set| format!("[{set}]/")).unwrap_or_default();
    set + scope.split_once("/aws4_request").unwrap().0
}

#[track_caller]
fn assert_scopes(options: &[(&str, &str)], cases: &[(&'static str, &str)]) {
    let route = route(options);
    for (host, expected) in cases {
        assert_eq!(scope(&route, host), *expected, "{host}");
    }
}

#[test]
fn a_services_own_host_gives_its_scope() {
    let cases = [
        ("SQS.eu-west-1.AmazonAWS.com.:8443", "eu-west-1/sqs"),
        ("new-service.zz-northwest-12.amazonaws.com", "zz-northwest-12/new-service"),
        ("kms-fips.us-gov-west-1.api.aws", "us-gov-west-1/kms"),
        ("fips.batch.us-east-1.amazonaws.com", "us-east-1/batch"),
        ("api-fips.sagemaker.us-east-2.amazonaws.com", "us-east-2/sagemaker"),
        ("lambda.cn-north-1.api.amazonwebservices.com.cn", "cn-north-1/lambda"),
        ("ec2.us-isob-east-1.sc2s.sgov.gov", "us-isob-east-1/ec2"),
        ("sts.eusc-de-east-1.amazonaws.eu", "eusc-de-east-1/sts"),
        ("email.eu-west-1.amazonaws.com", "eu-west-1/ses"),
        ("bedrock-runtime.us-west-2.amazonaws.com", "us-west-2/bedrock"),
        ("aps-workspaces.us-west-2.amazonaws.com", "us-west-2/aps"),
        ("eu-west-1.queue.amazonaws.com", "eu-west-1/sqs"),
        ("iam.amazonaws.com", "us-east-1/iam"),
        ("iam.us-gov.amazonaws.com", "us-gov-west-1/iam"),
        ("cloudfront.amazonaws.com", "us-east-1/cloudfront"),
        ("route53.amazonaws.com.cn", "cn-northwest-1/route53"),
    ];
    assert_scopes(&[], &cases);
}

#[test]
fn a_resources_host_gives_its_services_scope() {
    let cases = [
        ("a1b2.execute-api.eu-west-1.amazonaws.com", "eu-west-1/execute-api"),
        ("a1b2.lambda-url.eu-west-1.on.aws", "eu-west-1/lambda"),
        ("search-logs-a1.eu-west-1.es.amazonaws.com", "eu-west-1/es"),
        ("search-logs-a1.aos.eu-west-1.on.aws", "eu-west-1/es"),
        ("a1b2.eu-west-1.aoss.amazonaws.com", "eu-west-1/aoss"),
        ("a1b2.appsync-api.eu-west-1.amazonaws.com", "eu-west-1/appsync"),
        ("a1b2-ats.iot.eu-west-1.amazonaws.com", "eu-west-1/iotdata"),
        ("greengrass-ats.iot.eu-west-1.amazonaws.com", "eu-west-1/greengrass"),
        ("db.cluster-a1.eu-west-1.neptune.amazonaws.com:8182", "eu-west-1/neptune-db"),
        ("vpce-0a-b1.sqs.eu-west-1.vpce.amazonaws.com", "eu-west-1/sqs"),
        ("vpce-0a-b1-eu-west-1a.api.ecr.eu-west-1.vpce.amazonaws.com", "eu-west-1/ecr"),
        ("vpce-b.bucket.vpce-0a-b1.s3.eu-west-1.vpce.amazonaws.com", "eu-west-1/s3"),
    ];
    assert_scopes(&[], &cases);
}

#[test]
fn a_buckets_name_has_no_say() {
    let cases = [
        ("s3.amazonaws.com", "us-east-1/s3"),
        ("eu-west-1.s3.amazonaws.com", "us-east-1/s3"),
        ("sqs.eu-west-1.s3.amazonaws.com", "us-east-1/s3"),
        ("a.eu-west-1.es.s3-external-1.amazonaws.com", "us-east-1/s3"),
        ("s3-us-west-1.s3-eu-west-1.amazonaws.com", "eu-west-1/s3"),
        ("b.s3-fips-us-gov-west-1.amazonaws.com", "us-gov-west-1/s3"),
        ("a.execute-api.us-east-1.s3.eu-west-1.amazonaws.com", "eu-west-1/s3"),
        ("elb.s3-fips.dualstack.us-east-2.amazonaws.com", "us-east-2/s3"),
        ("accesspoint.s3-global.s3.eu-west-1.amazonaws.com", "eu-west-1/s3"),
        ("name-123456789012.s3-accesspoint.eu-west-1.amazonaws.com", "eu-west-1/s3"),
        ("123456789012.s3-control.eu-west-1.amazonaws.com", "eu-west-1/s3"),
        ("name-1.s3-object-lambda.eu-west-1.amazonaws.com", "eu-west-1/s3-object-lambda"),
        ("name-1.op-0a.s3-outposts.eu-west-1.amazonaws.com", "eu-west-1/s3-outposts"),
        ("b--euw1-az1--x-s3.s3express-euw1-az1.eu-west-1.amazonaws.com", "eu-west-1/s3express"),
    ];
    assert_scopes(&[], &cases);
}

#[test]
fn an_unclear_host_is_refused_with_the_options_to_set() {
    let cases = [
        ("example.com", BOTH),
        ("127.0.0.1:9000", BOTH),
        ("sqs.eu-west-1.amazonaws.com.example.com", BOTH),
        ("sqs.eu-west-1.notamazonaws.com", BOTH),
        ("a,b.eu-west-1.amazonaws.com", BOTH),
        ("eu-west-1.amazonaws.com", BOTH),
        ("new-service.amazonaws.com", BOTH),
        ("ec2-192-0-2-1.compute-1.amazonaws.com", BOTH),
        ("ec2-192-0-2-1.eu-west-1.compute.amazonaws.com", BOTH),
        ("web-1.eu-west-1.elb.amazonaws.com", BOTH),
        ("web-1.elb.eu-west-1.amazonaws.com", BOTH),
        ("db.a1.eu-west-1.rds.amazonaws.com", BOTH),
        ("b.s3-website-eu-west-1.amazonaws.com", BOTH),
        ("b.s3-website.eu-west-1.amazonaws.com", BOTH),
        ("123456789012.dkr.ecr.eu-west-1.amazonaws.com", BOTH),
        ("vpce-0a.vpce-svc-0b.eu-west-1.vpce.amazonaws.com", BOTH),
        ("eu-west-1.s3-accelerate.amazonaws.com", "`options.region`"),
        ("b.s3-accelerate.dualstack.amazonaws.com", "`options.region`"),
        ("places.geo.eu-west-1.amazonaws.com", "`options.service`"),
        ("a1.new-service.eu-west-1.amazonaws.com", "`options.service`"),
        ("new-service.eu-west-1.on.aws", "`options.service`"),
    ];
    assert_scopes(&[], &cases);
}

#[test]
fn an_option_outranks_the_host() {
    let region = [
        ("b.s3-accelerate.amazonaws.com", "r/s3"),
        ("sqs.eu-west-1.amazonaws.com", "r/sqs"),
        ("example.com", "`options.service`"),
    ];
    assert_scopes(&[("region", "r")], &region);
    let service = [
        ("places.geo.eu-west-1.amazonaws.com", "eu-west-1/s"),
        ("example.com", "`options.region`"),
    ];
    assert_scopes(&[("service", "s")], &service);
}

#[test]
fn a_host_that_takes_only_sigv4a_gets_it() {
    let cases = [
        ("a1.mrap.accesspoint.s3-global.amazonaws.com", "[*]/s3"),
        ("a1.b2.endpoint.events.amazonaws.com", "[*]/events"),
        ("123456789012.cloudfront-kvs.global.api.aws", "[*]/cloudfront-keyvaluestore"),
    ];
    assert_scopes(&[], &cases);
    assert_scopes(&[("region", "eu-west-1")], &cases);
}

#[test]
fn s3s_rules_follow_the_host() {
    let route = route(&[]);
    let stated = format!("PUT /\nx-amz-content-sha256: {}", "0".repeat(64));
    for (host, is_s3) in [("b.s3.eu-west-1.amazonaws.com", true), ("sqs.eu-west-1.api.aws", false)]
    {
        let signed = route.sign(to(host, "PUT /a=b\n\nhi"));
        assert_eq!(signed.uri == "/a%3Db", is_s3);
        assert_eq!(text(&signed).contains("x-amz-content-sha256"), is_s3);
        let head = to(host, &stated);
        assert_eq!(route.scheme.ignores_body(&head.request(), Direction::Outbound), is_s3);
        assert_eq!(route.scheme.can_stream(&head.request()), is_s3);
    }
}

#[test]
fn a_request_cannot_choose_the_scope_that_verifies_it() {
    let signed = route(&[]).sign(to("sqs.eu-west-1.amazonaws.com", "GET /"));
    let (region, service) = (("region", "eu-west-1"), ("service", "sqs"));
    route(&[region, service]).accept(&signed);
    assert_eq!(route(&[region, service]).scheme.check_usage(Usage::Verify), Ok(()));
    for (options, lacking) in
        [(&[region][..], "`options.service`"), (&[service], "`options.region`"), (&[], BOTH)]
    {
        let route = route(options);
        assert_eq!(route.scheme.check_usage(Usage::Sign(None)), Ok(()));
        let needs = format!("the scheme needs {lacking}");
        assert_eq!(route.scheme.check_usage(Usage::Verify), Err(needs));
        assert_eq!(route.refusal(&signed), Some(Reason::Internal));
        assert!(route.scheme.verify(&signed.request(), &route.context()).is_err());
    }
}

#[test]
fn a_refusal_has_the_shape_that_the_routes_clients_read() {
    let refusal = Refusal::from(Reason::BodyTooLarge);
    let codes = |options| {
        let reply = route(options).scheme.vendor_refusal(&refusal, "id")?;
        let body = str::from_utf8(reply.body()).unwrap();
        Some(body.matches("<Error><Code>EntityTooLarge</Code>").count())
    };
    assert_eq!(codes(&[("service", "sqs")]), None);
    assert_eq!(codes(&[("service", "s3")]), Some(1));
    assert_eq!(codes(&[]), Some(2));
}
