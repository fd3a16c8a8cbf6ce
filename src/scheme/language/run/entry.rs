//! Reads an entry's fields from a request.

use std::borrow::Cow;

use smallvec::{SmallVec, smallvec};

use super::{eval::Scope, reading::Reading, view::View};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Note,
        json::Container,
        language::compile::{Entry, Expr, Field, Location, Part, Prefix, Slot},
        trace,
    },
};

type Values<'a> = SmallVec<[(&'a Location, Cow<'a, [u8]>); 2]>;
type Items<'v> = SmallVec<[(usize, Cow<'v, [u8]>); 4]>;

impl Entry {
    /// Reads every slot, and requires those that are not optional.
    pub fn read<'a>(
        &'a self,
        scope: &Scope<'a, '_>,
        into: &mut Reading<'a>,
    ) -> Result<(), Refusal> {
        let seen = self.read_some(scope, |_| true, into)?;
        let absent = self.slots.iter().zip(seen).filter(|(slot, seen)| !seen && !slot.optional);
        // A header that is absent altogether lacks its signature before it lacks anything else.
        match absent.min_by_key(|(slot, _)| !slot.pattern.holds(Field::SIGNATURE)) {
            None => Ok(()),
            Some((slot, _)) => Err(self.missing(slot)),
        }
    }

    /// Reads the `wanted` slots, and says which of all the slots were found.
    pub fn read_some<'a>(
        &'a self,
        scope: &Scope<'a, '_>,
        wanted: impl Fn(&Slot) -> bool,
        into: &mut Reading<'a>,
    ) -> Result<SmallVec<[bool; 8]>, Refusal> {
        let mut seen = smallvec![false; self.slots.len()];
        let Some(view) = scope.view else { return Ok(seen) };
        if !self.one_of.is_empty() {
            return Ok(smallvec![self.read_pinned(view)?]);
        }
        for (location, value) in self.values(view)? {
            let mut here: SmallVec<[bool; 8]> = smallvec![false; self.slots.len()];
            for (index, text) in self.items(&value, view)? {
                let slot = &self.slots[index];
                if !wanted(slot) {
                    continue;
                }
                if here[index] && !slot.pattern.holds(Field::SIGNATURE) {
                    return Err(Reason::Ambiguous.because(format!("{location} repeats an item")));
                }
                here[index] = true;
                if slot.optional && slot.pattern.is_blank(&text) {
                    continue;
                }
                seen[index] = true;
                let fits = slot.pattern.read(&text, scope, |field, found| {
                    if self.forbid.bytes().any(|byte| found.contains(&byte)) {
                        return Err(self.malformed(slot));
                    }
                    into.add(field, reborrow(&value, found))
                })?;
                if !fits {
                    note_check(location, &text, slot, scope)?;
                    return Err(self.malformed(slot));
                }
            }
        }
        Ok(seen)
    }

    pub fn missing(&self, slot: &Slot) -> Refusal {
        let signature = slot.pattern.holds(Field::SIGNATURE);
        let reason = if signature { Reason::MissingSignature } else { Reason::MissingField };
        let lead = String::from_utf8_lossy(slot.pattern.lead());
        reason.because(match self.framing {
            Some(_) if !lead.is_empty() => {
                format!("{} is missing or has no `{lead}`", self.location)
            }
            _ => format!("{} is missing", self.location),
        })
    }

    /// Whether the request has the value. One that it has must be among `one_of`.
    fn read_pinned(&self, view: &View<'_>) -> Result<bool, Refusal> {
        let mut is_given = false;
        for location in self.locations() {
            let Some(values) = offered(location, view)? else { continue };
            if !values
                .iter()
                .any(|value| self.one_of.iter().any(|ours| ours.as_bytes() == &**value))
            {
                let found: Vec<_> = values.iter().map(|value| trace::shown(value)).collect();
                note(view, location, || (found.join(", "), self.one_of.join(" or ")));
                return Err(wrong_claim(location));
            }
            is_given = true;
        }
        Ok(is_given)
    }

    fn malformed(&self, slot: &Slot) -> Refusal {
        if slot.pattern.checks().any(|check| self.is_about_body(check)) {
            return Reason::SignatureMismatch
                .because(format!("{} does not match the body", self.location));
        }
        if matches!(self.location, Location::Claim(_)) && slot.pattern.fields().next().is_none() {
            return wrong_claim(&self.location);
        }
        let signature = slot.pattern.holds(Field::SIGNATURE);
        let reason = if signature { Reason::MalformedSignature } else { Reason::MalformedField };
        reason.because(format!("{} does not have the expected form", self.location))
    }

    /// A claim that holds a list of the query's parameters says nothing about the body.
    fn is_about_body(&self, check: &Expr) -> bool {
        match self.location {
            Location::Claim(_) => check.any(&|expr| matches!(expr, Expr::Part(Part::Body))),
            _ => check.reads_body(),
        }
    }

    /// What the request has under each of the entry's names.
    fn values<'a>(&'a self, view: &'a View<'_>) -> Result<Values<'a>, Refusal> {
        let mut values = Values::new();
        for location in self.locations() {
            if let (Location::Header(name), true) = (location, self.lines) {
                let lines = view.request.headers.get_all(name).iter();
                values.extend(lines.map(|line| (location, line.as_bytes().into())));
                continue;
            }
            match view.get(location) {
                // A body that is not JSON has no optional values.
                Err(_) if self.is_optional() && view.is_not_json(location) => {}
                value => values.extend(value?.map(|value| (location, value))),
            }
        }
        for (location, value) in &mut values {
            if !self.ignore_end.is_empty() {
                let last =
                    value.iter().rposition(|byte| !self.ignore_end.as_bytes().contains(byte));
                value.to_mut().truncate(last.map_or(0, |last| last + 1));
            }
            if let Some(encoding) = self.decode {
                let word = self.framing.as_ref().map_or(0, |framing| framing.prefix.word().len());
                let (word, rest) = value.split_at(word.min(value.len()));
                let decoded = encoding.decode(rest.trim_ascii()).ok_or_else(|| {
                    Reason::MalformedSignature
                        .because(format!("{location} is not {}", encoding.name()))
                })?;
                *value = [word, &decoded].concat().into();
            }
        }
        Ok(values)
    }

    /// The stretches of `value` that belong to a slot, each with that slot's index.
    fn items<'v>(&self, value: &'v [u8], view: &View<'_>) -> Result<Items<'v>, Refusal> {
        if !self.members.is_empty() {
            let unreadable =
                |_| Reason::MalformedSignature.because(format!("{} is not JSON", self.location));
            let object = Container::parse(value, view.limits).map_err(unreadable)?;
            let member = |(index, name): (_, &String)| {
                Some(object.scalar(name).transpose()?.map(|text| (index, text)))
            };
            return self.members.iter().enumerate().filter_map(member).collect();
        }
        let Some(framing) = &self.framing else { return Ok(smallvec![(0, value.into())]) };
        let (prefix, items) = framing.split(value).ok_or_else(|| {
            Reason::MalformedSignature.because(match &framing.prefix {
                Prefix::Word(word) => {
                    format!("{} does not start with `{}`", self.location, word.escape_ascii())
                }
                Prefix::Slot(_) => format!("{} does not have the expected form", self.location),
            })
        })?;
        let recognised = items.filter_map(|item| {
            let leads = self.listed().map(|(index, slot)| (index, slot.pattern.lead()));
            let best =
                leads.filter(|(_, lead)| item.starts_with(lead)).max_by_key(|(_, l)| l.len());
            best.map(|(index, _)| (index, item))
        });
        let all = (0..framing.first_item()).map(|index| (index, prefix)).chain(recognised);
        Ok(all.map(|(index, text)| (index, text.into())).collect())
    }
}

/// The value at `location`. An audience may be a list, of which one must fit (RFC 7519 §4.1.3).
fn offered<'a>(
    location: &Location,
    view: &'a View<'_>,
) -> Result<Option<Vec<Cow<'a, [u8]>>>, Refusal> {
    if matches!(location, Location::Claim(pointer) if pointer.0 == ["aud"])
        && let Some(claim) = view.in_token(location)?
        && let Some(list) = claim.open(view.limits.parameters)?.filter(|list| !list.is_object())
    {
        return Ok(Some(list.children.iter().filter_map(|(_, one)| one.scalar().ok()?).collect()));
    }
    Ok(view.get(location)?.map(|value| vec![value]))
}

fn wrong_claim(location: &Location) -> Refusal {
    Reason::WrongClaim.because(format!("{location} is not what this route expects"))
}

fn note_check<'a>(
    location: &Location,
    found: &[u8],
    slot: &'a Slot,
    scope: &Scope<'a, '_>,
) -> Result<(), Refusal> {
    if let Some(view) = scope.view.filter(|view| view.trace.is_some() && location.is_in_token())
        && !slot.pattern.checks().any(Expr::is_secret)
        && scope.spelling.is_none()
        && let Some(wanted) = slot.pattern.write(scope)?
    {
        note(view, location, || (trace::shown(found), trace::shown(&wanted)));
    }
    Ok(())
}

fn note(view: &View<'_>, location: &Location, found_and_wanted: impl FnOnce() -> (String, String)) {
    if let Some(trace) = view.trace {
        let (found, wanted) = found_and_wanted();
        trace.note(Note::Unexpected { name: location.to_string(), found, wanted });
    }
}

/// `part`, which was read out of `whole`, with the lifetime of what `whole` borrows from.
fn reborrow<'a>(whole: &Cow<'a, [u8]>, part: Cow<'_, [u8]>) -> Cow<'a, [u8]> {
    match (whole, part) {
        (Cow::Borrowed(whole), Cow::Borrowed(part))
            if whole.as_ptr_range().contains(&part.as_ptr()) =>
        {
            let start = part.as_ptr().addr() - whole.as_ptr().addr();
            Cow::Borrowed(&whole[start..start + part.len()])
        }
        (_, part) => Cow::Owned(part.into_owned()),
    }
}
