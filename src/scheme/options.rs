//! A scheme's own settings: what it declares, and what one route gives.

use std::fmt;

use zeroize::Zeroizing;

use super::glob;
use crate::document::{Item, Node, Problems, Value, suggestion};

/// Stands between the items of a list, where it is used as one text.
pub(super) const LIST_SEPARATOR: &str = ", ";

/// An entry of a scheme's `[options]`.
#[derive(Clone, Debug)]
pub(crate) struct Declared {
    pub name: String,
    pub default: Option<String>,
    pub choices: Vec<String>,
    /// What each item of the value must look like, with `*` for what varies.
    pub form: Option<String>,
    pub required: bool,
    pub secret: bool,
    /// Whether a route gives it as a table. Its items are then `name=value`.
    pub table: bool,
    pub help: Option<String>,
}

/// What a route gives for an option: one text, or a list.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct OptionValue(pub Vec<Zeroizing<String>>);

/// Every declared option, with one route's value or the default.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Options(Vec<Setting>);

#[derive(Clone, PartialEq, Eq)]
pub(super) struct Setting {
    pub name: String,
    /// The `items` as one text; `None` if the option is not set.
    pub value: Option<Zeroizing<String>>,
    pub items: OptionValue,
    pub secret: bool,
}

impl OptionValue {
    pub fn joined(&self) -> Zeroizing<String> {
        let items: Vec<_> = self.0.iter().map(|item| item.as_str()).collect();
        items.join(LIST_SEPARATOR).into()
    }
}

impl From<String> for OptionValue {
    fn from(text: String) -> Self {
        Self(vec![text.into()])
    }
}

impl Declared {
    pub(super) fn read(item: Item<'_>) -> Option<Self> {
        let table =
            item.table(&["default", "choices", "required", "secret", "help", "form", "table"])?;
        Some(Self {
            name: item.key.to_owned(),
            default: table.read("default", Item::string),
            choices: table.strings("choices"),
            form: table.read("form", Item::string),
            required: table.flag("required"),
            secret: table.flag("secret"),
            table: table.flag("table"),
            help: table.read("help", Item::string),
        })
    }
}

impl Options {
    /// Checks the `given` values against what the scheme declares; the error lists every fault.
    pub fn new(declared: &[Declared], given: &[(&str, OptionValue)]) -> Result<Self, Vec<String>> {
        let names: Vec<_> = declared.iter().map(|option| option.name.as_str()).collect();
        let unknown = given.iter().filter(|(name, _)| !names.contains(name));
        let mut faults: Vec<_> = unknown
            .map(|(name, _)| format!("unknown option {name:?}; {}", suggestion(name, &names)))
            .collect();
        let mut settings = Vec::new();
        for Declared { name, default, choices, form, required, secret, .. } in declared {
            let value =
                given.iter().find(|(given, _)| given == name).map(|(_, value)| value.clone());
            let mut value = value.or_else(|| default.clone().map(OptionValue::from));
            match &mut value {
                None if *required => faults.push(format!("the scheme needs `options.{name}`")),
                Some(value) if !choices.is_empty() => {
                    match choices.iter().find(|choice| choice.eq_ignore_ascii_case(&value.joined()))
                    {
                        Some(choice) => *value = choice.clone().into(),
                        None => faults.push(format!(
                            "`options.{name}` must be one of: {}",
                            choices.join(", ")
                        )),
                    }
                }
                // An empty list is an empty text, and not the same as no value.
                Some(value) if value.0.is_empty() => *value = String::new().into(),
                _ => {}
            }
            if let Some((form, value)) = form.as_ref().zip(value.as_ref())
                && !value.0.iter().all(|item| glob::matches(form, item))
            {
                faults.push(format!(
                    "`options.{name}` must have the form `{form}`, with letters, digits and `._-` for `*`"
                ));
            }
            let (value, items) =
                (value.as_ref().map(OptionValue::joined), value.unwrap_or_default());
            settings.push(Setting { name: name.clone(), value, items, secret: *secret });
        }
        if faults.is_empty() { Ok(Self(settings)) } else { Err(faults) }
    }

    pub(super) fn settings(&self) -> &[Setting] {
        &self.0
    }

    pub(super) fn setting(&self, name: &str) -> Result<&Setting, String> {
        self.0.iter().find(|setting| setting.name == name).ok_or_else(|| {
            let names: Vec<_> = self.0.iter().map(|setting| setting.name.as_str()).collect();
            format!("`{name}` is not declared under `options`; {}", suggestion(name, &names))
        })
    }

    /// These options once for each item of the one that `is_named`. One that is not set has no items.
    pub(super) fn for_each_item(&self, is_named: impl Fn(&str) -> bool) -> Vec<Self> {
        let named = self.0.iter().enumerate().filter(|(_, setting)| is_named(&setting.name));
        // One that is not a list stands for itself, so a list goes first.
        let Some((index, setting)) = named.min_by_key(|(_, setting)| setting.items.0.len() == 1)
        else {
            return vec![self.clone()];
        };
        let with = |item: &Zeroizing<String>| {
            let mut options = self.clone();
            options.0[index].value = Some(item.clone());
            options
        };
        setting.items.0.iter().map(with).collect()
    }

    fn paste(&self, text: &str) -> Result<String, String> {
        let (mut pasted, mut rest) = (String::new(), text);
        while let Some((before, after)) = rest.split_once("${") {
            let (name, after) = after.split_once('}').ok_or("`${` is not closed")?;
            let setting = self.setting(name)?;
            if setting.secret {
                return Err(format!("`{name}` is secret, so write `{{options.{name}}}`"));
            }
            pasted.extend([before, setting.value.as_ref().map_or("", |value| value.as_str())]);
            rest = after;
        }
        Ok(pasted + rest)
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.0.iter().map(|setting| &setting.name)).finish()
    }
}

/// Replaces each `${NAME}` in the strings and keys below `node`.
pub(super) fn paste(node: &mut Node, options: &Options, problems: &Problems) {
    let replace = |text: &mut String| match options.paste(text) {
        Ok(pasted) => *text = pasted,
        Err(message) => problems.error(&node.place, message),
    };
    match &mut node.value {
        Value::String(text) => replace(text),
        Value::Array(nodes) => nodes.iter_mut().for_each(|node| paste(node, options, problems)),
        Value::Table(entries) => {
            for (key, node) in entries {
                if key.is_empty() {
                    problems.error(&node.place, "a name cannot be empty");
                }
                replace(key);
                match key.as_str() {
                    "one_of" => paste_each_item(node, options, problems),
                    _ => paste(node, options, problems),
                }
            }
        }
        _ => {}
    }
}

/// Makes `node` a list, with an item for each item of an option that it names.
fn paste_each_item(node: &mut Node, options: &Options, problems: &Problems) {
    let written = match &node.value {
        Value::Array(nodes) => nodes.clone(),
        _ => vec![node.clone()],
    };
    let mut items = Vec::new();
    for one in written {
        let names = |name: &str| matches!(&one.value, Value::String(text) if text.contains(&format!("${{{name}}}")));
        for options in options.for_each_item(names) {
            let mut item = one.clone();
            paste(&mut item, &options, problems);
            items.push(item);
        }
    }
    node.value = Value::Array(items);
}
