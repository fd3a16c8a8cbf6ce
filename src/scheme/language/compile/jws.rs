//! A variant's `jws` table, which makes its signature a JSON Web Signature (RFC 7515).

use std::time::Duration;

use super::{
    expr::{Expr, Function, Part},
    syntax::Names,
};
use crate::{
    crypto::Algorithm,
    document::{Item, Table},
    scheme::{certificate::CertificatePolicy, encoding::Encoding, options::LIST_SEPARATOR},
};

const DEFAULT_LIFETIME: Duration = Duration::from_secs(300);

pub(crate) struct Jws {
    /// A token chooses among these, and a key is prepared for each. There is at least one.
    pub algorithms: Vec<Algorithm>,
    /// Whether the token leaves its payload out, and so has no claims.
    pub is_detached: bool,
    /// With one, the key comes from the token's `x5c`, unless the route has its own.
    pub x5c: Option<CertificatePolicy>,
    /// What a key's `endorsements` must hold.
    pub endorsement: Option<Expr>,
    /// What signing adds to the token's header.
    pub sign_with: Vec<(String, String)>,
    /// Of a token that signing makes.
    pub lifetime: Duration,
}

impl Jws {
    pub const KEYS: &[&str] =
        &["algorithms", "payload", "x5c", "endorsement", "sign_with", "lifetime"];

    pub fn compile(table: &Table<'_>, names: &Names<'_>) -> Option<Self> {
        let listed = table.require("algorithms")?;
        let mut algorithms = Vec::new();
        for item in listed.list() {
            for name in item.str()?.split(LIST_SEPARATOR) {
                algorithms.push(Algorithm::from_jose(name.as_bytes()).or_else(|| {
                    let known: Vec<_> = Algorithm::JOSE.iter().map(|(name, _)| *name).collect();
                    item.fail(format!("must be one of: {}", known.join(", ")))
                })?);
            }
        }
        if algorithms.is_empty() {
            return listed.fail("cannot be empty");
        }
        let x5c = table.read("x5c", |item| {
            let policy = CertificatePolicy::read(item)?;
            if policy.has_roots() { Some(policy) } else { item.fail("`roots` is missing") }
        });
        let member = |item: Item<'_>| Some((item.key.to_owned(), item.string()?));
        Some(Self {
            is_detached: table.get("payload").is_some(),
            endorsement: table.read("endorsement", |item| item.parse(|t| names.expression(t))),
            sign_with: table.entries("sign_with").filter_map(member).collect(),
            lifetime: table.read("lifetime", Item::duration).unwrap_or(DEFAULT_LIFETIME),
            algorithms,
            x5c,
        })
    }

    /// The signing input of §5.1.
    pub fn message(table: &Table<'_>, names: &Names<'_>) -> Option<Expr> {
        let payload = match table.get("payload") {
            Some(item) => {
                let payload = item.parse(|text| names.template(text))?;
                Expr::Call(Function::Encode(Encoding::Base64Url), vec![payload])
            }
            None => Expr::Part(Part::TokenPayload),
        };
        let parts = vec![Expr::Part(Part::TokenHeader), Expr::Literal(".".into()), payload];
        Some(Expr::Call(Function::Concat, parts))
    }
}
