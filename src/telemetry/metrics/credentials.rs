//! The series of the sources that credentials are fetched from. They are written anew for each scrape.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

pub(crate) struct CredentialsReport {
    pub(crate) source: String,
    /// Zero if none are held.
    pub(crate) usable_for: Duration,
    pub(crate) is_up: bool,
    pub(crate) fetches: u64,
    pub(crate) failures: u64,
    pub(crate) drops: u64,
}

type Labels = [(&'static str, String); 1];

#[derive(Debug, Default)]
pub(super) struct CredentialSources {
    usable: Family<Labels, Gauge>,
    up: Family<Labels, Gauge>,
    fetches: Family<Labels, Counter>,
    failures: Family<Labels, Counter>,
    drops: Family<Labels, Counter>,
}

impl CredentialSources {
    pub fn new(registry: &mut Registry) -> Self {
        let all = Self::default();
        let Self { usable, up, fetches, failures, drops } = &all;
        let registry = registry.sub_registry_with_prefix("credentials");
        registry.register("usable_seconds", "Time for which the credentials last", usable.clone());
        registry.register("up", "Whether the latest fetch worked", up.clone());
        registry.register("fetches", "Fetches of credentials", fetches.clone());
        registry.register("failures", "Fetches of credentials that failed", failures.clone());
        registry.register("drops", "Tokens dropped after a vendor's 401", drops.clone());
        all
    }

    /// The clients of one token server share a label, under which the worst one shows.
    pub fn set(&self, reports: &[CredentialsReport]) {
        let Self { usable, up, fetches, failures, drops } = self;
        [usable, up].into_iter().for_each(Family::clear);
        [fetches, failures, drops].into_iter().for_each(Family::clear);
        for report in reports {
            let labels = [("source", report.source.clone())];
            let twins = || reports.iter().filter(|other| other.source == report.source);
            let seconds = twins().map(|twin| twin.usable_for.as_secs()).min().unwrap_or_default();
            usable.get_or_create(&labels).set(seconds.try_into().unwrap_or(i64::MAX));
            up.get_or_create(&labels).set(twins().all(|twin| twin.is_up).into());
            fetches.get_or_create(&labels).inc_by(report.fetches);
            failures.get_or_create(&labels).inc_by(report.failures);
            drops.get_or_create(&labels).inc_by(report.drops);
        }
    }
}
