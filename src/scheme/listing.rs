//! What can be said of a scheme without a route, for `countersign schemes` and the manual.

use std::collections::HashSet;

use super::{About, Catalogue, Definition, Options, Scheme};
use crate::{
    crypto::Algorithm,
    document::{Node, Problems, Value},
};

/// For a required option of a scheme without an example, which is one that calls a service.
const STAND_IN: &str = "https://example.com";

pub(crate) struct Listing {
    pub definition: Definition,
    /// Compiled with the default options, and with its example's where one is required.
    pub scheme: Scheme,
    /// Under any choice of options, the default first.
    pub algorithms: Vec<Algorithm>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Totals {
    pub schemes: usize,
    /// Standards and the generic scheme name none.
    pub providers: usize,
    /// Distinct pairs of algorithm and message. Header names, encodings and windows do not count.
    pub constructions: usize,
    /// Schemes in each grade of [`About::EVIDENCE`].
    pub evidence: [usize; 3],
}

impl Listing {
    pub fn all(catalogue: &Catalogue) -> Result<Vec<Self>, String> {
        catalogue.names().map(|name| Self::of(catalogue, name)).collect()
    }

    pub fn of(catalogue: &Catalogue, name: &str) -> Result<Self, String> {
        let problems = Problems::default();
        let definition = catalogue.find(name, &problems)?;
        definition.and_then(|definition| Self::new(definition, &problems)).ok_or_else(|| {
            problems.finish().0.iter().map(ToString::to_string).collect::<Vec<_>>().join("\n")
        })
    }

    /// Whether the gateway answers the provider's set-up call itself.
    pub fn has_handshake(&self) -> bool {
        self.scheme.replies.has_handshake()
    }

    fn new(definition: Definition, problems: &Problems) -> Option<Self> {
        let scheme = compile(&definition, None, problems)?;
        let mut algorithms = scheme.algorithms();
        for option in &definition.options {
            for choice in &option.choices {
                let other = compile(&definition, Some((&option.name, choice)), problems);
                for algorithm in other.iter().flat_map(Scheme::algorithms) {
                    if !algorithms.contains(&algorithm) {
                        algorithms.push(algorithm);
                    }
                }
            }
        }
        Some(Self { definition, scheme, algorithms })
    }

    /// The algorithm and message of the variant that signs; `None` if the route gives the message.
    fn construction(&self) -> Option<(Option<Algorithm>, &str)> {
        let node = &self.definition.node;
        let first = node.get("variant").and_then(|variants| match &variants.value {
            Value::Array(variants) => variants.first(),
            _ => None,
        });
        let message = first.and_then(|variant| text(variant, &["message"]));
        let message = message.or(text(node, &["message"])).or(text(node, &["engine"]));
        let message = message.or(text(node, &["jws", "payload"]));
        let message = Some(message.unwrap_or_default()).filter(|text| !text.contains("${"))?;
        Some((self.algorithms.first().copied(), message))
    }
}

impl Totals {
    pub fn of(listings: &[Listing]) -> Self {
        let about = || listings.iter().map(|listing| &listing.definition.about);
        let providers: HashSet<_> = about().filter_map(|about| about.provider.as_ref()).collect();
        let constructions: HashSet<_> = listings.iter().filter_map(Listing::construction).collect();
        Self {
            schemes: listings.len(),
            providers: providers.len(),
            constructions: constructions.len(),
            evidence: About::EVIDENCE
                .map(|grade| about().filter(|about| about.evidence == Some(grade)).count()),
        }
    }
}

fn compile(
    definition: &Definition,
    chosen: Option<(&str, &str)>,
    problems: &Problems,
) -> Option<Scheme> {
    let required = definition.options.iter().filter(|option| option.required).map(|option| {
        let example = text(&definition.node, &["example", "route", "options", &option.name]);
        let of_form = option.form.as_ref().map(|form| form.replace('*', "example"));
        (option.name.as_str(), example.map(String::from).or(of_form).unwrap_or(STAND_IN.into()))
    });
    let given = chosen.map(|(name, value)| (name, value.to_owned())).into_iter().chain(required);
    let given: Vec<_> = given.map(|(name, value)| (name, value.into())).collect();
    match Options::new(&definition.options, &given) {
        Ok(options) => definition.compile(&options, problems),
        Err(faults) => {
            problems.error(&definition.node.place, faults.join("; "));
            None
        }
    }
}

fn text<'a>(node: &'a Node, path: &[&str]) -> Option<&'a str> {
    match &path.iter().try_fold(node, |node, key| node.get(key))?.value {
        Value::String(text) => Some(text),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn totals(names: &[&str]) -> (usize, usize) {
        let listings = names.iter().map(|name| Listing::of(&Catalogue::default(), name).unwrap());
        let totals = Totals::of(&listings.collect::<Vec<_>>());
        (totals.providers, totals.constructions)
    }

    #[test]
    fn another_header_or_encoding_is_not_another_construction() {
        assert_eq!(totals(&["github", "shopify", "adyen-platforms", "linear", "hmac"]), (4, 1));
        assert_eq!(totals(&["standard-webhooks", "svix", "polar"]), (2, 1));
        assert_eq!(totals(&["agora", "agora-usage", "agora-notifications"]), (1, 2));
        assert_eq!(totals(&["github", "paystack", "stripe"]), (3, 3));
    }

    #[test]
    fn every_built_in_scheme_says_what_it_is_and_what_it_rests_on() {
        for Listing { definition, .. } in Listing::all(&Catalogue::default()).unwrap() {
            let About { summary, sources, evidence, .. } = definition.about;
            let complete = !summary.is_empty() && !sources.is_empty() && evidence.is_some();
            assert!(complete, "{}", definition.name);
        }
    }
}
