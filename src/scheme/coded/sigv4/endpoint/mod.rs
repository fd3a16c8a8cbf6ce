//! The region and the service that a host stands for, as AWS names its endpoints.
//!
//! Most are `SERVICE.REGION.DOMAIN`. That rule needs no list of services or regions, so new ones
//! work. Every other form must be listed, and what is not listed is left open.

#[rustfmt::skip]
mod listed;
mod resources;
mod s3;
mod shapes;

use self::shapes::{is_region, split_last};

/// The domains of single resources, under which no name is plainly a service's.
const RESOURCE_DOMAINS: &[&str] = &["on.aws", "on.amazonwebservices.com.cn"];

/// What a host says of its scope.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Endpoint<'a> {
    pub service: Option<&'a str>,
    pub regions: Regions<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Regions<'a> {
    Unclear,
    One(&'a str),
    /// The host stands for several, and so takes only SigV4a.
    Several,
}

const UNCLEAR: Endpoint<'_> = Endpoint { service: None, regions: Regions::Unclear };

/// `host` is in lower case, without a port.
pub(super) fn find(host: &str) -> Endpoint<'_> {
    let host = host.strip_suffix('.').unwrap_or(host);
    let under = |domains: &[&'static str]| {
        let split =
            |domain: &&'static str| Some((host.strip_suffix(domain)?.strip_suffix('.')?, *domain));
        domains.iter().find_map(split)
    };
    if let Ok(at) = listed::HOSTS.binary_search_by_key(&host, |row| row.0) {
        let (_, service, region) = listed::HOSTS[at];
        Endpoint { service: Some(service), regions: Regions::One(region) }
    } else if !host.split('.').all(shapes::is_label) {
        UNCLEAR
    } else if let Some((name, domain)) = under(listed::DOMAINS) {
        of_api(name, domain)
    } else if let Some((name, _)) = under(RESOURCE_DOMAINS) {
        with_region_last(name, resources::service).or(with_region_first(name)).unwrap_or(UNCLEAR)
    } else {
        UNCLEAR
    }
}

/// `name` is what stands before the domain.
fn of_api<'a>(name: &'a str, domain: &str) -> Endpoint<'a> {
    let found = match name.strip_suffix(".vpce") {
        Some(name) => after_vpc_endpoint(name).and_then(|name| with_region_last(name, service)),
        None => with_region_last(name, service).or_else(|| without_region_last(name, domain)),
    };
    found.unwrap_or(UNCLEAR)
}

/// What follows `vpce-ID`. A customer's own service has `vpce-svc-ID` there, and so no name.
fn after_vpc_endpoint(name: &str) -> Option<&str> {
    let start =
        name.rfind(".vpce-").map(|dot| dot + 1).or(name.starts_with("vpce-").then_some(0))?;
    Some(name[start..].split_once('.')?.1)
}

/// `STEM.REGION`.
fn with_region_last(name: &str, service: fn(&str) -> Option<&str>) -> Option<Endpoint<'_>> {
    let (stem, region) = name.rsplit_once('.').filter(|(_, region)| is_region(region))?;
    let stem = shapes::without_variants(stem);
    Some(match resources::is_no_api(stem) {
        true => UNCLEAR,
        false => Endpoint { service: service(stem), regions: Regions::One(region) },
    })
}

fn without_region_last<'a>(name: &'a str, domain: &str) -> Option<Endpoint<'a>> {
    // S3 goes first, because a bucket may be named like a region.
    if let Some((service, region)) = s3::older_form(name, domain) {
        let regions = region.map_or(Regions::Unclear, Regions::One);
        return Some(Endpoint { service: Some(service), regions });
    }
    let everywhere = |service| Endpoint { service: Some(service), regions: Regions::Several };
    resources::multi_region_service(name).map(everywhere).or_else(|| with_region_first(name))
}

/// `….REGION.LABEL`.
fn with_region_first(name: &str) -> Option<Endpoint<'_>> {
    let (before, label) = name.rsplit_once('.')?;
    let region = Some(split_last(before).1).filter(|label| is_region(label))?;
    let service = resources::service_after_region(shapes::without_variants(label))?;
    Some(Endpoint { service: Some(service), regions: Regions::One(region) })
}

/// The signing name for what stands before the region.
fn service(stem: &str) -> Option<&str> {
    if let Ok(at) = listed::STEMS.binary_search_by_key(&stem, |row| row.0) {
        return listed::STEMS[at].1;
    }
    let plain = || (!stem.is_empty() && !stem.contains('.') && !is_region(stem)).then_some(stem);
    s3::service(stem).or_else(|| resources::service(stem)).or_else(plain)
}
