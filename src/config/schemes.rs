//! The schemes that a config's routes name, compiled with their options.

use std::{collections::HashMap, rc::Rc, sync::Arc};

use zeroize::Zeroizing;

use super::{pitfalls, sources::Sources};
use crate::{
    document::{Item, Value},
    scheme::{Catalogue, Definition, OptionValue, Options, Scheme},
};

/// Compiles each scheme once for each set of options, however many routes use it.
pub(super) struct Schemes {
    catalogue: Catalogue,
    definitions: HashMap<String, Option<Rc<Definition>>>,
    compiled: HashMap<String, Vec<(Options, Arc<Scheme>)>>,
    /// The values that table options have from files and variables.
    pub secrets: Vec<Zeroizing<String>>,
}

impl Schemes {
    pub fn new<'a>(own: impl Iterator<Item = Item<'a>>) -> Self {
        Self {
            catalogue: Catalogue::new(own),
            definitions: HashMap::new(),
            compiled: HashMap::new(),
            secrets: Vec::new(),
        }
    }

    /// Checks those of the config's `own` schemes that no route has used.
    pub fn finish<'a>(self, own: impl Iterator<Item = Item<'a>>) -> Catalogue {
        for item in
            own.filter(|item| !self.definitions.contains_key(&item.key.to_ascii_lowercase()))
        {
            let Ok(Some(definition)) = self.catalogue.find(item.key, item.problems) else {
                continue;
            };
            // One that only others extend need not be whole.
            let extended = self.catalogue.is_extended(&definition.name);
            if let (Ok(options), false) = (Options::new(&definition.options, &[]), extended) {
                definition.compile(&options, item.problems);
            }
        }
        self.catalogue
    }

    pub fn compile(
        &mut self,
        name: Item<'_>,
        options: Option<Item<'_>>,
        sources: &Sources,
    ) -> Option<Arc<Scheme>> {
        let definition = self.definition(name);
        let mut read = |item: Item<'_>| {
            let mut declared = definition.iter().flat_map(|definition| &definition.options);
            match declared.any(|option| option.name == item.key && option.table) {
                true => table(item, sources, &mut self.secrets),
                false => option(item, sources),
            }
        };
        let given = options.into_iter().flat_map(Item::entries);
        let given: Vec<_> = given.map(|item| Some((item, read(item)?))).collect();
        let definition = definition?;
        let given: Vec<_> = given.into_iter().collect::<Option<_>>()?;
        for (item, value) in &given {
            let value = &value.joined();
            match definition.options.iter().any(|option| option.name == item.key && option.secret) {
                true if !value.is_empty() => pitfalls::secret(*item, value.as_bytes(), sources),
                _ => pitfalls::option(*item, value),
            }
        }
        let given: Vec<_> = given.into_iter().map(|(item, value)| (item.key, value)).collect();
        let report = |faults: Vec<String>| {
            faults.iter().for_each(|fault| options.unwrap_or(name).error(fault))
        };
        let options = Options::new(&definition.options, &given).map_err(report).ok()?;

        let compiled = self.compiled.entry(definition.name.clone()).or_default();
        if let Some((_, scheme)) = compiled.iter().find(|(known, _)| *known == options) {
            return Some(scheme.clone());
        }
        let scheme = definition.compile(&options, name.problems).or_else(|| {
            let is_own = self.catalogue.is_own(&definition.name);
            (!is_own).then(|| name.error("does not work with this route's `options`")).and(None)
        });
        let scheme = Arc::new(scheme?);
        compiled.push((options, scheme.clone()));
        Some(scheme)
    }

    pub fn known(&self, name: Item<'_>) -> Option<&Definition> {
        let Value::String(name) = &name.node.value else { return None };
        self.definitions.get(&name.trim().to_ascii_lowercase())?.as_deref()
    }

    fn definition(&mut self, item: Item<'_>) -> Option<Rc<Definition>> {
        let name = item.str()?.trim().to_ascii_lowercase();
        if let Some(known) = self.definitions.get(&name) {
            return known.clone();
        }
        let found = item.check(self.catalogue.find(&name, item.problems))?;
        self.definitions.entry(name).or_insert(found.map(Rc::new)).clone()
    }
}

fn option(item: Item<'_>, sources: &Sources) -> Option<OptionValue> {
    Some(match &item.node.value {
        Value::String(text) => text.clone().into(),
        Value::Boolean(flag) => flag.to_string().into(),
        Value::Integer(number) => number.to_string().into(),
        Value::Array(_) => {
            OptionValue(item.list().map(|one| Some(one.string()?.into())).collect::<Option<_>>()?)
        }
        _ => OptionValue(vec![sources.secret_text(item)?]),
    })
}

/// An item `name=value` for each entry, or for each value of an entry that is a list.
fn table(
    item: Item<'_>,
    sources: &Sources,
    secrets: &mut Vec<Zeroizing<String>>,
) -> Option<OptionValue> {
    let mut pairs = Vec::new();
    for entry in item.entries() {
        if entry.key.is_empty() || entry.key.contains('=') {
            return entry.fail("a name cannot be empty or hold `=`");
        }
        let values = option(entry, sources)?.0;
        pairs.extend(values.iter().map(|value| format!("{}={}", entry.key, **value).into()));
        secrets.extend(values.into_iter().filter(|_| entry.is_table()));
    }
    Some(OptionValue(pairs))
}
