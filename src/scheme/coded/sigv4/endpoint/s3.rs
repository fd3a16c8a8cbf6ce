//! S3's hosts. They are read from the right, since a bucket's name can look like anything.

use super::shapes::{is_region, split_last, without_variants};

/// For what stands before the region.
pub(super) fn service(stem: &str) -> Option<&'static str> {
    match split_last(stem).1 {
        "s3" | "s3-accelerate" | "s3-accesspoint" | "s3-control" => Some("s3"),
        "s3-object-lambda" => Some("s3-object-lambda"),
        "s3-outposts" => Some("s3-outposts"),
        // A zone's id follows, or `control`.
        label if label.starts_with("s3express-") => Some("s3express"),
        _ => None,
    }
}

/// The service and the region, for a `name` in which no label is a region by itself.
pub(super) fn older_form<'a>(name: &'a str, domain: &str) -> Option<(&'a str, Option<&'a str>)> {
    let region = match split_last(without_variants(name)).1 {
        "s3" | "s3-external-1" => (domain == "amazonaws.com").then_some("us-east-1"),
        // The scope is the bucket's region, which the host does not show.
        "s3-accelerate" => None,
        label => {
            let region = label.strip_prefix("s3-fips-").or(label.strip_prefix("s3-"));
            Some(region.filter(|region| is_region(region))?)
        }
    };
    Some(("s3", region))
}
