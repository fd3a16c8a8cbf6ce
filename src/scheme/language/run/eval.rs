//! Evaluates expressions. A result is a list of borrowed pieces, so the body is never copied on its
//! way to the hash.

use std::borrow::Cow;

use smallvec::SmallVec;

use super::{
    functions,
    registered::Spelling,
    token::Token,
    view::{Value, View},
};
use crate::{
    crypto::constant_time_eq,
    refusal::Refusal,
    scheme::{
        Request,
        language::compile::{Expr, Function, Part},
        trace::{self, MASK},
    },
};

/// What names stand for during one evaluation.
#[derive(Clone, Copy, Default)]
pub(crate) struct Scope<'a, 'r> {
    pub view: Option<&'a View<'r>>,
    pub fields: &'a [Value<'a>],
    pub secret: &'a [u8],
    /// Stands in for the URL that was received.
    pub spelling: Option<&'a Spelling>,
}

/// A value in pieces.
#[derive(Default)]
pub(crate) struct Rope<'a>(SmallVec<[Piece<'a>; 6]>);

struct Piece<'a> {
    bytes: Cow<'a, [u8]>,
    secret: bool,
}

impl<'a, 'r> Scope<'a, 'r> {
    pub fn of(view: &'a View<'r>) -> Self {
        Self { view: Some(view), ..Self::default() }
    }

    /// The value in pieces; an absent one has none.
    pub fn rope(&self, expr: &'a Expr) -> Result<Rope<'a>, Refusal> {
        let mut rope = Rope::default();
        self.emit(expr, &mut rope)?;
        Ok(rope)
    }

    /// The value in one piece; an absent one is empty.
    pub fn bytes(&self, expr: &'a Expr) -> Result<Cow<'a, [u8]>, Refusal> {
        self.rope(expr).map(Rope::flatten)
    }

    pub fn holds(&self, expr: &'a Expr) -> Result<bool, Refusal> {
        self.emit(expr, &mut Rope::default())
    }

    fn value(&self, expr: &'a Expr) -> Result<Value<'a>, Refusal> {
        let mut rope = Rope::default();
        Ok(self.emit(expr, &mut rope)?.then(|| rope.flatten()))
    }

    /// Appends the value to `out` and says whether it is present. An absent one appends nothing.
    fn emit(&self, expr: &'a Expr, out: &mut Rope<'a>) -> Result<bool, Refusal> {
        let value: Value<'a> = match (expr, self.view) {
            (Expr::Call(function, args), _) => return self.call(*function, args, out),
            (Expr::Part(part), Some(view)) => {
                let respelt = self.spelling.and_then(|url| emit_respelt(*part, url, out));
                return Ok(respelt.unwrap_or_else(|| emit_part(*part, view, out)));
            }
            (Expr::Lookup(location), Some(view)) => view.get(location)?,
            (Expr::List(list), Some(view)) => Some(list.render(view, self.fields)?.into()),
            (Expr::Literal(bytes), _) => Some(bytes.into()),
            (Expr::SecretOption(bytes), _) => Some(bytes.as_slice().into()),
            (Expr::Secret, _) => Some(self.secret.into()),
            (Expr::Field(field), _) => {
                self.fields.get(field.0).and_then(Option::as_deref).map(Cow::from)
            }
            (Expr::Absent, _) | (_, None) => None,
        };
        Ok(value.map(|bytes| out.0.push(Piece { bytes, secret: expr.is_secret() })).is_some())
    }

    fn call(
        &self,
        function: Function,
        args: &'a [Expr],
        out: &mut Rope<'a>,
    ) -> Result<bool, Refusal> {
        let computed = match (function, args) {
            (Function::Concat, _) => {
                return args
                    .iter()
                    .try_for_each(|arg| self.emit(arg, out).map(drop))
                    .map(|()| true);
            }
            (Function::Join, [separator, items @ ..]) => return self.join(separator, items, out),
            (Function::Or, _) => {
                let mut found = args.iter().map(|arg| self.emit(arg, out));
                return found.find(|result| *result != Ok(false)).unwrap_or(Ok(false));
            }
            (Function::And, [conditions @ .., last]) => {
                let mut results = conditions.iter().map(|condition| self.holds(condition));
                let failed = results.find(|result| *result != Ok(true));
                return failed.unwrap_or_else(|| self.emit(last, out));
            }
            (Function::Not, [arg]) => return Ok(!self.holds(arg)?),
            (Function::Eq, [a, b]) => {
                let both = self.value(a)?.zip(self.value(b)?);
                return Ok(both.is_some_and(|(a, b)| constant_time_eq(&a, &b)));
            }
            (Function::Optional, [arg]) => {
                let start = out.0.len();
                self.emit(arg, out)?;
                return Ok(out.0[start..].iter().any(|piece| !piece.bytes.is_empty()));
            }
            (Function::Hash(hash), [data]) => {
                hash.digest(&self.rope(data)?.parts()).as_ref().into()
            }
            (Function::Hmac(hash), [key, data]) => {
                hash.hmac(&self.bytes(key)?, &self.rope(data)?.parts()).as_ref().into()
            }
            (Function::Crc32, [data]) => {
                let mut sum = crc32fast::Hasher::new();
                self.rope(data)?.parts().iter().for_each(|part| sum.update(part));
                sum.finalize().to_string().into()
            }
            (Function::ListedHeaders, [names, pair, separator, required @ ..]) => {
                let Some(view) = self.view else { return Ok(false) };
                let (names, pair) = (self.bytes(names)?, self.bytes(pair)?);
                let lines = functions::listed_headers(&view.request, &names, &pair, required)?;
                lines.join(&*self.bytes(separator)?)
            }
            _ => {
                let values = args.iter().map(|arg| self.bytes(arg));
                let values = values.collect::<Result<SmallVec<[_; 3]>, _>>()?;
                let limits = self.view.map(|view| view.limits);
                let Some(value) = functions::apply(function, &values, limits) else {
                    return Ok(false);
                };
                value
            }
        };
        out.0.push(Piece { bytes: Cow::Owned(computed), secret: args.iter().any(Expr::is_secret) });
        Ok(true)
    }

    fn join(
        &self,
        separator: &'a Expr,
        items: &'a [Expr],
        out: &mut Rope<'a>,
    ) -> Result<bool, Refusal> {
        let mut started = false;
        for item in items {
            let before = out.0.len();
            if started {
                self.emit(separator, out)?;
            }
            if self.emit(item, out)? {
                started = true;
            } else {
                out.0.truncate(before);
            }
        }
        Ok(true)
    }
}

fn emit_part<'a>(part: Part, view: &'a View<'_>, out: &mut Rope<'a>) -> bool {
    let request @ Request { origin, uri, .. } = &view.request;
    let target = || uri.path_and_query().map_or("/", |target| target.as_str());
    match part {
        Part::Body => out.0.push(Piece { bytes: request.body.into(), secret: false }),
        Part::Method => out.extend([request.method.as_str()]),
        Part::Url => {
            out.extend([origin.scheme(), "://", origin.authority, origin.prefix, target()])
        }
        Part::UrlScheme => out.extend([origin.scheme()]),
        Part::Host => out.extend([origin.host()]),
        Part::Hostname => out.extend([origin.hostname()]),
        Part::Port => out.extend([origin.port()]),
        Part::Target => out.extend([origin.prefix, target()]),
        Part::Path => out.extend([origin.prefix, uri.path()]),
        Part::Query => return uri.query().map(|query| out.extend([query])).is_some(),
        Part::TokenHeader | Part::TokenPayload => {
            let Some(Token { parts, .. }) = view.token else { return false };
            let text = if part == Part::TokenHeader { parts.header } else { parts.payload };
            out.0.push(Piece { bytes: text.into(), secret: false });
        }
        Part::IsForm => return request.is_form(),
        Part::IsMultipart => return request.is_multipart(),
    }
    true
}

/// `None` if the part has one spelling.
fn emit_respelt<'a>(part: Part, url: &'a Spelling, out: &mut Rope<'a>) -> Option<bool> {
    let Spelling { scheme, credentials, authority, path, query } = url;
    let credentials = Piece { bytes: credentials.as_slice().into(), secret: true };
    let query_with_mark = query.as_deref().map_or(["", ""], |query| ["?", query]);
    match part {
        Part::Url => {
            out.extend([scheme, "://"]);
            out.0.push(credentials);
            out.extend([authority, path]);
            out.extend(query_with_mark);
        }
        Part::Host => {
            out.0.push(credentials);
            out.extend([authority.to_ascii_lowercase()]);
        }
        Part::Target => {
            out.extend([path]);
            out.extend(query_with_mark);
        }
        Part::UrlScheme => out.extend([*scheme]),
        Part::Path => out.extend([path]),
        Part::Query => out.extend([query.as_deref()?]),
        _ => return None,
    }
    Some(true)
}

impl<'a> Rope<'a> {
    pub fn parts(&self) -> SmallVec<[&[u8]; 6]> {
        self.0.iter().map(|piece| &*piece.bytes).collect()
    }

    /// For people: invisible characters written out, secrets masked.
    pub fn shown(&self) -> String {
        let show = |piece: &Piece<'_>| {
            if piece.secret { MASK.into() } else { trace::shown(&piece.bytes) }
        };
        self.0.iter().map(show).collect()
    }

    fn extend<const N: usize>(&mut self, texts: [impl Into<Cow<'a, str>>; N]) {
        self.0.extend(texts.map(|text| {
            let bytes = match text.into() {
                Cow::Borrowed(text) => text.as_bytes().into(),
                Cow::Owned(text) => text.into_bytes().into(),
            };
            Piece { bytes, secret: false }
        }));
    }

    fn flatten(mut self) -> Cow<'a, [u8]> {
        match self.0.len() {
            1 => self.0.swap_remove(0).bytes,
            _ => self.parts().concat().into(),
        }
    }
}
