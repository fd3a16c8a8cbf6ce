//! Parses templates and expressions, and resolves their names.

use http::HeaderName;
use zeroize::Zeroizing;

use super::{
    expr::{Expr, Function, Part},
    field::Field,
    location::{Holder, Location, header_name},
};
use crate::{
    document::{Item, suggestion},
    scheme::{Options, json::Pointer, time},
};

/// Steps are inlined, so a chain of them could otherwise double in size at each link.
const MAX_SIZE: usize = 1000;
const MAX_DEPTH: usize = 32;

/// What an expression may refer to.
#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    pub options: &'a Options,
    /// Fields, steps and lists.
    pub defined: &'a [(String, Expr)],
    pub request: bool,
    pub secret: bool,
    pub token: bool,
    /// `uuid()`, which then stands for the first field.
    pub uuid: bool,
}

/// A stretch of a template.
pub(crate) enum Segment<'t> {
    Text(&'t str),
    /// A bare name that means nothing yet: in a pattern, a field.
    Unknown(&'t str),
    Expr(Expr),
}

impl<'a> Names<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, defined: &[], request: false, secret: false, token: false, uuid: false }
    }

    pub fn expression(&self, text: &str) -> Result<Expr, String> {
        let mut parser = Parser { rest: text, names: self };
        let expr = parser.expression(0)?;
        match parser.rest.trim() {
            "" => bounded(expr),
            _ => Err("there is text after the end of the expression".into()),
        }
    }

    pub fn template(&self, text: &str) -> Result<Expr, String> {
        let parts = self.segments(text)?.into_iter().map(|segment| match segment {
            Segment::Text(text) => Ok(Expr::Literal(text.into())),
            Segment::Unknown(name) => Err(self.unknown(name)),
            Segment::Expr(expr) => Ok(expr),
        });
        bounded(Expr::Call(Function::Concat, parts.collect::<Result<_, _>>()?))
    }

    /// A table of header names and templates, less those whose name an option has emptied.
    pub fn headers<'i>(&self, entries: impl Iterator<Item = Item<'i>>) -> Vec<(HeaderName, Expr)> {
        let header = |item: Item<'_>| {
            item.check(header_name(item.key)).zip(item.parse(|text| self.template(text)))
        };
        entries.filter(|item| !item.key.is_empty()).filter_map(header).collect()
    }

    pub fn segments<'t>(&self, mut text: &'t str) -> Result<Vec<Segment<'t>>, String> {
        let opens =
            |pair: &[u8]| pair[0] == b'{' && (pair[1].is_ascii_alphabetic() || pair[1] == b'\'');
        let mut segments = Vec::new();
        while !text.is_empty() {
            let open = text.as_bytes().windows(2).position(opens).unwrap_or(text.len());
            if open > 0 {
                segments.push(Segment::Text(&text[..open]));
                text = &text[open..];
                continue;
            }
            let mut parser = Parser { rest: &text[1..], names: self };
            let name = parser.word();
            if parser.eat('}') && !Self::is_reserved(name) && self.find(name).is_none() {
                segments.push(Segment::Unknown(name));
            } else {
                parser.rest = &text[1..];
                segments.push(Segment::Expr(parser.expression(0)?));
                parser.expect('}')?;
            }
            text = parser.rest;
        }
        Ok(segments)
    }

    pub fn is_reserved(name: &str) -> bool {
        name == "secret" || name.contains('.') || Part::NAMES.iter().any(|(part, _)| *part == name)
    }

    fn find(&self, name: &str) -> Option<&Expr> {
        self.defined.iter().find(|(defined, _)| defined == name).map(|(_, expr)| expr)
    }

    fn resolve(&self, name: &str) -> Result<Expr, String> {
        if let Some(option) = name.strip_prefix("options.") {
            let setting = self.options.setting(option)?;
            return Ok(match setting.value.as_ref().map(|value| value.as_bytes().to_vec()) {
                None => Expr::Absent,
                Some(value) if setting.secret => Expr::SecretOption(Zeroizing::new(value)),
                Some(value) => Expr::Literal(value),
            });
        }
        match Part::NAMES.iter().find(|(part, _)| *part == name) {
            Some((_, part)) => allow(self.request, name, Expr::Part(*part)),
            None if name == "secret" => allow(self.secret, name, Expr::Secret),
            None => self.find(name).cloned().ok_or_else(|| self.unknown(name)),
        }
    }

    fn call(&self, name: &str, args: Vec<Expr>) -> Result<Expr, String> {
        let location = match (name, args.as_slice()) {
            ("uuid", []) => return allow(self.uuid, name, Expr::Field(Field(0))),
            ("is_form", []) => return allow(self.request, name, Expr::Part(Part::IsForm)),
            ("is_multipart", []) => {
                return allow(self.request, name, Expr::Part(Part::IsMultipart));
            }
            ("json_at", [_, Expr::Literal(pointer)]) => {
                Pointer::parse(&String::from_utf8_lossy(pointer))?;
                return allow(self.request, name, Expr::Call(Function::JsonAt, args));
            }
            ("json_at", _) => return Err(format!("`{name}` takes text and a pointer in quotes")),
            ("claim" | "protected", [Expr::Literal(key)]) => {
                let key = String::from_utf8_lossy(key);
                let location = match name {
                    "claim" => Location::Claim(Pointer::claim(&key)),
                    _ => Location::Protected(key.into()),
                };
                return allow(self.token, name, Expr::Lookup(location));
            }
            ("listed_headers", [_, _, _, required @ ..])
                if required.iter().all(|arg| matches!(arg, Expr::Lookup(Location::Header(_)))) =>
            {
                return allow(self.request, name, Expr::Call(Function::ListedHeaders, args));
            }
            ("listed_headers", _) => {
                return Err(format!("`{name}` takes names, two separators, and then `header(…)`s"));
            }
            ("header" | "query" | "form" | "json", [Expr::Literal(key)]) => {
                let key = String::from_utf8_lossy(key).into_owned();
                match name {
                    "header" => Location::header(&key)?,
                    "json" => Location::Json(Pointer::parse(&key)?),
                    "form" => Location::Parameter(Holder::Form, key),
                    _ => Location::Parameter(Holder::Query, key),
                }
            }
            ("uuid" | "is_form" | "is_multipart", _) => {
                return Err(format!("`{name}` takes no arguments"));
            }
            ("header" | "query" | "form" | "json" | "claim" | "protected", _) => {
                return Err(format!("`{name}` takes one name in single quotes"));
            }
            _ => return function(name, args),
        };
        allow(self.request, name, Expr::Lookup(location))
    }

    fn unknown(&self, name: &str) -> String {
        let parts = Part::NAMES.iter().map(|(part, _)| *part).filter(|_| self.request);
        let defined = self.defined.iter().map(|(defined, _)| defined.as_str());
        let known: Vec<_> = defined.chain(parts).chain(self.secret.then_some("secret")).collect();
        format!("unknown name `{name}`; {}", suggestion(name, &known))
    }
}

fn function(name: &str, args: Vec<Expr>) -> Result<Expr, String> {
    match Function::NAMES.iter().find(|(known, ..)| *known == name) {
        Some((_, _, Some(count))) if args.len() != *count => {
            Err(format!("`{name}` takes {count} argument(s), not {}", args.len()))
        }
        Some(_) if args.is_empty() => Err(format!("`{name}` takes at least one argument")),
        Some((_, function, _)) => match fault_in_setting(*function, &args) {
            Some(wanted) => {
                Err(format!("`{name}` takes {wanted}, in single quotes, as its second argument"))
            }
            None => Ok(Expr::Call(*function, args)),
        },
        None => {
            let others = [
                "header",
                "query",
                "form",
                "json",
                "claim",
                "protected",
                "is_form",
                "is_multipart",
                "uuid",
            ];
            let known: Vec<_> = Function::NAMES.iter().map(|row| row.0).chain(others).collect();
            Err(format!("unknown function `{name}`; {}", suggestion(name, &known)))
        }
    }
}

/// What the second argument should be, if the function takes a setting there and this is none.
fn fault_in_setting(function: Function, args: &[Expr]) -> Option<&'static str> {
    let setting = match args {
        [_, Expr::Literal(text)] => str::from_utf8(text).ok(),
        _ => None,
    };
    let (fits, wanted) = match function {
        Function::First => (setting.is_some_and(|n| n.parse::<usize>().is_ok()), "a number"),
        Function::FormatUnix => (
            setting.and_then(|pattern| time::format_unix("0", pattern)).is_some(),
            "a strftime pattern",
        ),
        Function::WithoutParameter => (setting.is_some(), "a name"),
        _ => return None,
    };
    (!fits).then_some(wanted)
}

fn allow(allowed: bool, name: &str, expr: Expr) -> Result<Expr, String> {
    if allowed { Ok(expr) } else { Err(format!("`{name}` cannot be used here")) }
}

fn bounded(expr: Expr) -> Result<Expr, String> {
    if expr.size() > MAX_SIZE {
        return Err(format!("with its steps written out, this has over {MAX_SIZE} parts"));
    }
    Ok(expr)
}

struct Parser<'t, 'n> {
    rest: &'t str,
    names: &'n Names<'n>,
}

impl<'t> Parser<'t, '_> {
    fn expression(&mut self, depth: usize) -> Result<Expr, String> {
        if depth > MAX_DEPTH {
            return Err(format!("calls are nested more than {MAX_DEPTH} deep"));
        }
        if self.eat('\'') {
            return self.string();
        }
        let name = self.word();
        if name.is_empty() {
            return Err("expected a name, a call or a 'string'".into());
        }
        if !self.eat('(') {
            return self.names.resolve(name);
        }
        let mut args = Vec::new();
        while !self.eat(')') {
            if !args.is_empty() && !self.eat(',') {
                return Err(format!("expected `,` or `)` in the call of `{name}`"));
            }
            args.push(self.expression(depth + 1)?);
        }
        self.names.call(name, args)
    }

    fn string(&mut self) -> Result<Expr, String> {
        let (mut value, mut chars) = (String::new(), self.rest.chars());
        loop {
            value.push(match chars.next().ok_or("a 'string' is not closed")? {
                '\'' => break,
                '\\' => match chars.next() {
                    Some('n') => '\n',
                    Some('r') => '\r',
                    Some('t') => '\t',
                    Some(other @ ('\\' | '\'')) => other,
                    _ => return Err(r"the escapes are \n, \r, \t, \\ and \'".into()),
                },
                other => other,
            });
        }
        self.rest = chars.as_str();
        Ok(Expr::Literal(value.into()))
    }

    fn word(&mut self) -> &'t str {
        let text = self.rest.trim_start();
        self.rest =
            text.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "_.".contains(c));
        &text[..text.len() - self.rest.len()]
    }

    fn eat(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn expect(&mut self, mark: char) -> Result<(), String> {
        if self.eat(mark) { Ok(()) } else { Err(format!("expected `{mark}`")) }
    }
}
