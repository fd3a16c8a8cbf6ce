//! Signing: clears old signatures, and chooses the variants that write new ones.

use http::header::CONTENT_LENGTH;

use super::{eval::Scope, signer::Signer, view::View};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Context, Draft, Entropy, Key, Limits, Request,
        language::compile::{Bodies, Entry, Expr, Field, Language, Location, Variant},
    },
};

pub(super) fn sign(
    language: &Language,
    draft: &mut Draft<'_>,
    key: &Key,
    cx: &Context<'_>,
    entropy: &Entropy,
) -> Result<(), Refusal> {
    language.drop_headers.iter().for_each(|name| drop(draft.headers.remove(name)));
    add_default_headers(language, draft, cx, entropy)?;
    let given = draft.headers.clone();
    let signer = |variant| Signer { variant, key, cx, entropy, given: &given, element: None };
    for variant in &language.variants {
        let locations = signature_locations(variant);
        locations.into_iter().try_for_each(|location| signer(variant).remove(draft, location))?;
    }

    // Every condition is judged before anything is written.
    let (mut chosen, mut filled) = (Vec::new(), Vec::new());
    for (first, variant) in language.slotted() {
        let mut slots = first..first + variant.algorithms().len();
        let Some(prepared) = slots.find_map(|slot| key.prepared(slot)) else { continue };
        let view = variant.view(draft.request(), cx.limits);
        let locations = signature_locations(variant);
        if variant.signs(&view)? && !locations.iter().any(|l| filled.contains(l)) {
            filled.extend(locations);
            chosen.push((variant, prepared));
        }
    }
    if chosen.is_empty() {
        return Err(Reason::Unsignable.because("no variant of the scheme signs such a request"));
    }
    for (variant, prepared) in chosen {
        let Some(each) = &variant.each else {
            signer(variant).sign_in_its_form(draft, prepared)?;
            continue;
        };
        let count = variant.view(draft.request(), cx.limits).elements(each)?.len();
        for index in 0..count {
            Signer { element: Some(index), ..signer(variant) }.sign_in_its_form(draft, prepared)?;
        }
    }
    Ok(())
}

/// Whether the request can be signed on its `head` alone. A body of unknown length is read first,
/// since the length may be signed, and since such vendors refuse an upload without one.
pub(super) fn can_ignore_body(language: &Language, head: &Request<'_>) -> bool {
    // The rest of the head may yet be rewritten, so only the method can rule a variant out.
    let is_ruled_out = |variant: &Variant| {
        let nothing_is_parsed = Limits { parameters: 0, json_depth: 0, body: 0 };
        variant.when.iter().chain(&variant.sign).all(Expr::reads_only_the_method)
            && variant.signs(&variant.view(*head, nothing_is_parsed)) == Ok(false)
    };
    let Language { variants, default_headers, .. } = language;
    variants.iter().any(|variant| variant.stream_body)
        && head.headers.contains_key(CONTENT_LENGTH)
        && !default_headers.iter().any(|(_, template)| template.reads_body())
        && variants.iter().all(|variant| variant.stream_body || is_ruled_out(variant))
}

impl Variant {
    fn signs(&self, view: &View<'_>) -> Result<bool, Refusal> {
        let wanted = self.sign.as_ref().map_or(Ok(true), |sign| Scope::of(view).holds(sign))?;
        Ok(wanted && self.applies(view)?)
    }
}

fn add_default_headers(
    language: &Language,
    draft: &mut Draft<'_>,
    cx: &Context<'_>,
    entropy: &Entropy,
) -> Result<(), Refusal> {
    for (name, template) in &language.default_headers {
        if !draft.headers.contains_key(name) {
            let view = View::new(draft.request(), cx.limits, Bodies::default());
            let fields = [Some(entropy.uuid(name.as_str()).into_bytes().into())];
            let value = Scope { fields: &fields, ..Scope::of(&view) }.bytes(template)?.into_owned();
            draft.set_header(name, &value)?;
        }
    }
    Ok(())
}

fn signature_locations(variant: &Variant) -> Vec<&Location> {
    variant
        .entries
        .iter()
        .filter(|e| e.holds(Field::SIGNATURE))
        .flat_map(Entry::locations)
        .collect()
}
