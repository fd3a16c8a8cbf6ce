//! Renders a parameter list.

use std::borrow::Cow;

use super::{
    header_list::word_order,
    view::{Value, View},
};
use crate::{
    refusal::{Reason, Refusal},
    scheme::{
        encoding::unescape,
        language::compile::{Holder, List, Place, Repeats, Sort},
        params::{self, Param},
    },
};

impl List {
    pub fn render(&self, view: &View<'_>, fields: &[Value<'_>]) -> Result<Vec<u8>, Refusal> {
        let (mut params, mut excluded) = (Vec::new(), Vec::new());
        for source in &self.sources {
            for mut param in self.parameters(&source.place, view, fields)? {
                let into = if source.excludes(&param.0) { &mut excluded } else { &mut params };
                if self.lower_names {
                    param.0.to_mut().make_ascii_lowercase();
                }
                into.push(param);
            }
        }
        if self.repeats == Repeats::Refuse {
            refuse_repeats(params.iter().chain(&excluded))?;
        }
        let mut params = self.merge_repeats(params);
        if self.trim {
            params.iter_mut().for_each(|(_, value)| *value = value.trim_ascii().to_vec().into());
        }
        params.retain(|(_, value)| !(self.skip_empty && value.is_empty()));

        match self.sort {
            Sort::Name => params.sort_unstable(),
            Sort::NameOnly => params.sort_by(|a, b| a.0.cmp(&b.0)),
            Sort::NameInAnyCase => {
                params.sort_by_cached_key(|param| (param.0.to_ascii_lowercase(), param.clone()));
            }
            Sort::Words => {
                params.sort_by_cached_key(|(name, value)| (word_order(name), value.clone()))
            }
            Sort::Encoded | Sort::Pair | Sort::None => {}
        }
        if let Some(escaping) = self.escaping {
            for (name, value) in &mut params {
                (*name, *value) = (escaping.encode(name).into(), escaping.encode(value).into());
            }
        }
        if self.sort == Sort::Encoded {
            params.sort_unstable();
        }
        if self.repeats == Repeats::JoinSorted {
            params.dedup_by(join_if_repeated);
        }
        let pair = |(name, value): Param<'_>| match self.values_only {
            true => value.into_owned(),
            false => [&name, self.pair.as_bytes(), &value].concat(),
        };
        let mut pairs: Vec<_> = params.into_iter().map(pair).collect();
        if self.sort == Sort::Pair {
            pairs.sort_unstable();
        }
        Ok(pairs.join(self.separator.as_bytes()))
    }

    /// What the list takes from one place.
    fn parameters<'a>(
        &self,
        place: &Place,
        view: &'a View<'_>,
        fields: &[Value<'_>],
    ) -> Result<Vec<Param<'a>>, Refusal> {
        let all = match place {
            Place::Headers => {
                let mut names = view.request.headers.keys();
                names.try_for_each(|name| self.selects(name.as_ref()).map(drop))?;
                let named = self.named_by.and_then(|field| fields.get(field.0)?.as_deref());
                return self.headers(&view.request, named);
            }
            Place::Parameters(holder) if self.decode => {
                view.parameters(*holder, self.skip_empty)?
            }
            Place::Parameters(_) => {
                // This holds the query to the limits, and refuses what is ambiguous in it.
                view.parameters(Holder::Query, false)?;
                let pairs = params::pairs(view.request.query()).map(params::split);
                pairs.map(|(name, value)| (name.into(), value.into())).collect()
            }
            Place::Header(header, framing) => {
                let value = view.get(header)?.unwrap_or_default();
                let own = |text: &[u8]| {
                    Cow::Owned(if self.decode {
                        unescape(text.into()).into_owned()
                    } else {
                        text.to_vec()
                    })
                };
                let items = framing.split(&value).into_iter().flat_map(|(_, items)| items);
                let pairs = items.map(params::split).map(|(name, value)| match value {
                    [b'"', inner @ .., b'"'] => (own(name), own(inner)),
                    bare => (own(name), own(bare)),
                });
                pairs.collect()
            }
        };
        let chosen =
            |param: Param<'a>| self.selects(&param.0).map(|is| is.then_some(param)).transpose();
        all.into_iter().filter_map(chosen).collect()
    }

    /// Whether `name` has the list's prefix. One that nearly has it is refused: PHP reads
    /// `vnp.Amount` as `vnp_Amount`, and ASP.NET ignores case.
    fn selects(&self, name: &[u8]) -> Result<bool, Refusal> {
        if name.starts_with(self.prefix.as_bytes()) {
            return Ok(true);
        }
        let letters = |text: &[u8]| {
            let text = String::from_utf8_lossy(text).to_uppercase().to_lowercase();
            let text = text.trim_start_matches([' ', '[', ']']);
            text.replace(|c: char| !c.is_alphanumeric(), "_")
        };
        if letters(name).starts_with(&letters(self.prefix.as_bytes())) {
            return Err(
                Reason::Ambiguous.because("an unsigned parameter is spelt like a signed one")
            );
        }
        Ok(false)
    }

    /// Applies the rule for repeated names, and keeps the order of arrival.
    fn merge_repeats<'a>(&self, params: Vec<Param<'a>>) -> Vec<Param<'a>> {
        let mut numbered: Vec<_> = params.into_iter().zip(0..).collect();
        match self.repeats {
            Repeats::Refuse | Repeats::Keep => {}
            // They are joined once they are encoded.
            Repeats::JoinSorted => numbered.sort_unstable(),
            Repeats::Unique => {
                numbered.sort_unstable();
                numbered.dedup_by(|later, first| later.0 == first.0);
            }
            Repeats::Join => {
                numbered.sort_by(|a, b| a.0.0.cmp(&b.0.0));
                numbered.dedup_by(|later, first| join_if_repeated(&mut later.0, &mut first.0));
            }
        }
        if matches!(self.sort, Sort::None | Sort::NameOnly) && self.repeats != Repeats::JoinSorted {
            numbered.sort_unstable_by_key(|(_, arrival)| *arrival);
        }
        numbered.into_iter().map(|(param, _)| param).collect()
    }
}

fn join_if_repeated((name, value): &mut Param<'_>, (first, joined): &mut Param<'_>) -> bool {
    if name == first {
        joined.to_mut().extend(b",".iter().chain(value.iter()));
    }
    name == first
}

fn refuse_repeats<'a>(params: impl Iterator<Item = &'a Param<'a>>) -> Result<(), Refusal> {
    let mut names: Vec<_> = params.map(|(name, _)| name).collect();
    names.sort_unstable();
    if names.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(Reason::Ambiguous.because("a signed parameter or header is repeated"));
    }
    Ok(())
}
