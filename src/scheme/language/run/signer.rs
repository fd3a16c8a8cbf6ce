//! Signs in one variant: write the fields, sign the message, write the signature.

use std::{borrow::Cow, slice};

use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};

use super::{
    eval::Scope,
    reading::Reading,
    token::Token,
    view::{Value, View},
};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        Context, Draft, Entropy, Key, Request,
        json::{self, Container},
        keys::Prepared,
        language::compile::{Entry, Field, Holder, Location, Nonce, Slot, Variant, Write},
        params,
    },
};

/// Signs one request, or one element of it, in one variant.
pub(super) struct Signer<'a> {
    pub variant: &'a Variant,
    pub key: &'a Key,
    pub cx: &'a Context<'a>,
    pub entropy: &'a Entropy,
    /// The headers as the caller sent them: one that is being replaced may hold the caller's fields.
    pub given: &'a HeaderMap,
    pub element: Option<usize>,
}

pub(super) type Fields = Vec<Value<'static>>;

impl Signer<'_> {
    pub fn sign(&self, draft: &mut Draft<'_>, prepared: &Prepared) -> Result<(), Refusal> {
        let (mut fields, ours) = self.gather(draft, None)?;
        // Twice, because a message may take in the rest of the header that will hold the signature.
        for entry in &ours {
            self.write(draft, entry, &fields)?;
        }
        self.name_headers(draft, &ours, &mut fields)?;
        let view = self.view(draft.request())?;
        let scope = Scope { fields: &fields, secret: &prepared.secret, ..Scope::of(&view) };
        let derived = self.variant.key.derive_for(self.variant.algorithm, &scope)?;
        let signature = derived
            .as_ref()
            .unwrap_or(&prepared.key)
            .sign(&scope.rope(&self.variant.message)?.parts());
        let signature = self.variant.encoding.encode(&signature.map_err(|_| Reason::Internal)?);
        fields[Field::SIGNATURE.0] = Some(signature.into());
        let mut last = ours.iter().filter(|entry| entry.holds(Field::SIGNATURE));
        last.try_for_each(|entry| self.write(draft, entry, &fields))
    }

    /// Every field's value, the caller's or a fresh one, and the entries that are ours to write.
    pub fn gather(
        &self,
        draft: &Draft<'_>,
        token: Option<&Token<'_>>,
    ) -> Result<(Fields, Vec<&Entry>), Refusal> {
        let view = self.view(Request { headers: self.given, ..draft.request() })?;
        match token {
            Some(token) => self.gather_from(&view.with_token(token)),
            None => self.gather_from(&view),
        }
    }

    fn gather_from(&self, view: &View<'_>) -> Result<(Fields, Vec<&Entry>), Refusal> {
        let mut reading = Reading::new(self.variant.fields.len());
        let callers = |slot: &Slot| slot.write != Write::Always;
        let mut open = Vec::new();
        for entry in &self.variant.entries {
            let in_empty_body = view.request.body.is_empty()
                && view.holder_of(&entry.location) == Some(Holder::Json);
            let readable = entry.slots.iter().any(callers) && !in_empty_body;
            let seen = if readable {
                entry.read_some(&Scope::of(view), callers, &mut reading)?
            } else {
                Default::default()
            };
            for (index, slot) in entry.slots.iter().enumerate() {
                match (seen.get(index) == Some(&true), slot.write) {
                    (false, Write::Never) if !slot.optional => return Err(entry.missing(slot)),
                    (true, _) | (false, Write::Never) => {}
                    (false, _) => open.push((entry, slot)),
                }
            }
        }

        let owned = |value: &Value<'_>| value.as_deref().map(|value| Cow::Owned(value.to_vec()));
        let mut fields: Fields = reading.fields.iter().map(owned).collect();
        let expires = reading.get(Field::EXPIRES).is_some();
        let mut ours: Vec<&Entry> = Vec::new();
        for (entry, slot) in open {
            if expires && slot.optional && slot.pattern.holds(Field::TIMESTAMP) {
                continue;
            }
            for field in slot.pattern.fields().filter(|field| *field != Field::SIGNATURE) {
                let value = &mut fields[field.0];
                *value = value.take().or_else(|| self.fresh(field).map(Cow::Owned));
                if value.is_none() && !slot.optional {
                    return Err(entry.missing(slot));
                }
            }
            if !ours.last().is_some_and(|last| std::ptr::eq(*last, entry)) {
                ours.push(entry);
            }
        }
        Ok((fields, ours))
    }

    fn fresh(&self, field: Field) -> Option<Vec<u8>> {
        match field {
            Field::TIMESTAMP => Some(self.variant.clock.write(self.cx.now).into()),
            Field::EXPIRES => {
                let end = self.cx.now.checked_add(self.variant.jws.as_ref()?.lifetime).ok()?;
                Some(self.variant.clock.write(end).into())
            }
            Field::ID => Some(self.entropy.uuid("id").into()),
            Field::NONCE => Some(match self.variant.nonce {
                Nonce::Random(length) => self.entropy.nonce(length),
                Nonce::Time(unit) => (self.cx.now.as_nanosecond() / unit).to_string().into(),
            }),
            Field::KEY_ID => self.key.id.clone().map(Into::into),
            // Left empty for `name_headers`.
            _ => self
                .variant
                .uses
                .lists
                .iter()
                .any(|list| list.named_by == Some(field))
                .then(Vec::new),
        }
    }

    /// Fills the fields that name the signed headers, which must all have been written.
    fn name_headers(
        &self,
        draft: &mut Draft<'_>,
        ours: &[&Entry],
        fields: &mut Fields,
    ) -> Result<(), Refusal> {
        for list in &self.variant.uses.lists {
            let Some(field) = list.named_by else { continue };
            fields[field.0] = Some(list.header_names(&draft.request()).into());
            let mut holders = ours.iter().filter(|entry| entry.holds(field));
            holders.try_for_each(|entry| self.write(draft, entry, fields))?;
        }
        Ok(())
    }

    pub fn write(
        &self,
        draft: &mut Draft<'_>,
        entry: &Entry,
        fields: &Fields,
    ) -> Result<(), Refusal> {
        let view = self.view(draft.request())?;
        let Some(value) = entry.written(&Scope { fields, ..Scope::of(&view) })? else {
            return Ok(());
        };
        entry.aliases.iter().try_for_each(|alias| self.remove(draft, alias))?;

        let holder = self.holder_of(draft, &entry.location);
        match (&entry.location, holder) {
            (Location::Header(name), _) => draft.set_header(name, &value),
            (Location::Content, _) if self.element.is_some() => {
                self.set_json(draft, &[], &value, false)
            }
            (Location::Content, _) => {
                draft.body = value.into();
                Ok(())
            }
            // These are in the token by now.
            (Location::Claim(_) | Location::Protected(_), _) => Ok(()),
            (Location::Json(pointer), _) => self.set_json(draft, &pointer.0, &value, entry.number),
            (Location::Parameter(_, name), Some(Holder::Json)) => {
                self.set_json(draft, slice::from_ref(name), &value, entry.number)
            }
            (Location::Parameter(_, name), Some(Holder::Form)) => {
                label(draft, "application/x-www-form-urlencoded");
                let view = self.variant.view(draft.request(), self.cx.limits);
                if !view.has_form() {
                    return Err(
                        Reason::Unsignable.because("the scheme signs a form, and this is not one")
                    );
                }
                draft.body = view.form_with(name, Some(&value))?.into();
                Ok(())
            }
            (Location::Parameter(_, name), _) => {
                draft.set_query(&params::replace(draft.request().query(), name, Some(&value)))
            }
        }
    }

    /// A JSON value is left where it is, to be overwritten in place.
    pub fn remove(&self, draft: &mut Draft<'_>, location: &Location) -> Result<(), Refusal> {
        match location {
            Location::Header(name) => drop(draft.headers.remove(name)),
            Location::Parameter(holder, name) => {
                let view = self.variant.view(draft.request(), self.cx.limits);
                if view.holder_of(location) == Some(Holder::Form) && view.has_form() {
                    draft.body = view.form_with(name, None)?.into();
                }
                if *holder != Holder::Form && draft.uri.query().is_some() {
                    draft.set_query(&params::replace(draft.request().query(), name, None))?;
                }
            }
            Location::Json(_) | Location::Content | Location::Claim(_) | Location::Protected(_) => {
            }
        }
        Ok(())
    }

    fn set_json(
        &self,
        draft: &mut Draft<'_>,
        path: &[String],
        value: &[u8],
        number: bool,
    ) -> Result<(), Refusal> {
        let base = self.variant.each.iter().flat_map(|each| each.0.iter().cloned());
        let path: Vec<_> =
            base.chain(self.element.map(|i| i.to_string())).chain(path.to_vec()).collect();
        let body: &[u8] = if draft.body.is_empty() { b"{}" } else { &draft.body };
        let root = Container::parse(body, self.cx.limits)?;
        let text = String::from_utf8_lossy(value);
        let was_number = root.find(&path)?.is_some_and(|old| old.text().parse::<f64>().is_ok());
        let bare =
            (number || was_number) && text.parse::<u64>().is_ok_and(|n| n.to_string() == text);
        let text = if bare { text.into_owned() } else { json::quote(&text) };
        draft.body = root.set(body, &path, &text)?.into();
        label(draft, "application/json");
        Ok(())
    }

    fn holder_of(&self, draft: &Draft<'_>, location: &Location) -> Option<Holder> {
        self.variant.view(draft.request(), self.cx.limits).holder_of(location)
    }

    pub fn view<'r>(&self, request: Request<'r>) -> Result<View<'r>, Refusal> {
        let view = self.variant.view(request, self.cx.limits);
        let Some((each, index)) = self.variant.each.as_ref().zip(self.element) else {
            return Ok(view);
        };
        Ok(view.within(*view.elements(each)?.get(index).ok_or(Reason::MalformedBody)?))
    }
}

impl Entry {
    /// The value made of the slots whose fields all have values, if there are any.
    pub fn written<'a>(&'a self, scope: &Scope<'a, '_>) -> Result<Option<Vec<u8>>, Refusal> {
        let mut items = Vec::new();
        for (index, slot) in self.slots.iter().enumerate() {
            if (slot.write != Write::Never || slot.pattern.fields().next().is_some())
                && let Some(text) = slot.pattern.write(scope)?
            {
                items.push(match self.members.get(index) {
                    Some(name) => {
                        [json::quote(name).as_bytes(), b":\"", &json::escape(&text), b"\""].concat()
                    }
                    None => text,
                });
            }
        }
        let value = match &self.framing {
            _ if items.is_empty() => return Ok(None),
            _ if !self.members.is_empty() => [b"{", &*items.join(&b','), b"}"].concat(),
            Some(framing) => framing.join(&items),
            None => items.concat(),
        };
        let Some(encoding) = self.decode else { return Ok(Some(value)) };
        let word = self.framing.as_ref().map_or(&[][..], |framing| framing.prefix.word());
        Ok(Some([word, &encoding.encode(&value[word.len()..])].concat()))
    }
}

/// Gives the body a content type, unless the caller has.
fn label(draft: &mut Draft<'_>, content_type: &'static str) {
    draft.headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static(content_type));
}
