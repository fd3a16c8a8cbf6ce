//! The hosts that have an account's or a resource's id in front. Most are handed out by a service,
//! and so are not in any SDK's data.

/// `ID.STEM.REGION`, by the end of the stem. Behind a VPC endpoint the id may be missing.
const BEFORE_REGION: &[(&str, &str)] = &[
    ("aos", "es"),
    ("aoss", "aoss"),
    ("aoss-data", "aoss"),
    ("appsync-api", "appsync"),
    ("appsync-realtime-api", "appsync"),
    ("aps-workspaces", "aps"),
    ("ats.iot", "iotdata"),
    ("control-kinesis", "kinesis"),
    ("control-kinesis-queues", "kinesis"),
    ("data-kinesis", "kinesis"),
    ("data-kinesis-queues", "kinesis"),
    ("data.mediastore", "mediastore"),
    ("ddb", "dynamodb"),
    ("ethereum.managedblockchain", "managedblockchain"),
    ("eventsv2", "events"),
    ("execute-api", "execute-api"),
    ("gateway.bedrock-agentcore", "bedrock-agentcore"),
    ("jobs.iot", "iot-jobs-data"),
    ("kinesisvideo", "kinesisvideo"),
    ("lambda-url", "lambda"),
    ("mediaconvert", "mediaconvert"),
    ("neptune-graph", "neptune-graph"),
    ("osm", "osm"),
    ("putrows.s3tables-data", "s3tables"),
    ("search-ddb", "dynamodb"),
    ("streams-ddb", "dynamodb"),
    ("timestream", "timestream"),
    ("vpc-lattice-svcs", "vpc-lattice-svcs"),
];

/// `ID.REGION.LABEL`.
const AFTER_REGION: &[(&str, &str)] = &[
    ("aoss", "aoss"),
    ("cloudsearch", "cloudsearch"),
    ("elasticmapreduce", "elasticmapreduce"),
    ("es", "es"),
    ("neptune", "neptune-db"),
    ("neptune-graph", "neptune-graph"),
    ("osis", "osis"),
    ("queue", "sqs"),
];

/// `ID.NAME`, for a resource that stands in several regions and so takes only SigV4a.
const MULTI_REGION: &[(&str, &str)] = &[
    ("accesspoint.s3-global", "s3"),
    ("cloudfront-kvs.global", "cloudfront-keyvaluestore"),
    ("endpoint.events", "events"),
    ("endpoints.email", "ses"),
    ("endpoints.email.global", "ses"),
    ("endpoints.email.us-gov", "ses"),
];

/// Stems that look like an API's, of hosts that take no signature of this kind.
const NO_API: &[&str] =
    &["dkr-ecr", "dkr.ecr", "elb", "email-smtp", "git-codecommit", "inbound-smtp", "s3-website"];

pub(super) fn service(stem: &str) -> Option<&str> {
    // IoT Core joins the id to `ats` with a dash, except in China.
    stem.ends_with("-ats.iot").then_some("iotdata").or_else(|| by_end(BEFORE_REGION, stem))
}

pub(super) fn service_after_region(label: &str) -> Option<&'static str> {
    by_end(AFTER_REGION, label)
}

pub(super) fn multi_region_service(name: &str) -> Option<&'static str> {
    by_end(MULTI_REGION, name)
}

pub(super) fn is_no_api(stem: &str) -> bool {
    NO_API.iter().any(|end| ends_with_labels(stem, end))
}

fn by_end(table: &[(&str, &'static str)], name: &str) -> Option<&'static str> {
    table.iter().find(|(end, _)| ends_with_labels(name, end)).map(|(_, service)| *service)
}

fn ends_with_labels(name: &str, end: &str) -> bool {
    name.strip_suffix(end).is_some_and(|before| before.is_empty() || before.ends_with('.'))
}
