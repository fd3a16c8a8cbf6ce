//! Who logs in, and where: as the route says it, or as a Google service account's file does.

use serde::Deserialize;
use zeroize::Zeroizing;

use crate::{
    scheme::{Key, Material},
    text,
};

pub(super) const GOOGLE_TOKEN_URL: &str = "https://oauth2.googleapis.com/token";

pub(super) struct Account {
    /// The client id.
    pub id: String,
    pub url: String,
    /// The id of its key pair, if the key's file names one.
    pub kid: Option<String>,
}

/// Where an account is found.
pub(super) enum Accounts {
    /// The client is the key's id, and it logs in at this URL.
    InRoute(String),
    /// A URL replaces the file's own.
    InKeyFile(Option<String>),
}

#[derive(Deserialize)]
struct KeyFile {
    client_email: String,
    private_key: String,
    private_key_id: Option<String>,
    token_uri: Option<String>,
}

impl Accounts {
    pub fn need_id(&self) -> bool {
        matches!(self, Self::InRoute(_))
    }

    pub fn of(&self, key: &Key) -> Result<Account, String> {
        match self {
            Self::InRoute(url) => {
                let id = key.id.clone().ok_or("the key has no id")?;
                Ok(Account { id, url: url.clone(), kid: None })
            }
            Self::InKeyFile(url) => {
                let file = KeyFile::parse(&key.material)?;
                drop(Zeroizing::new(file.private_key));
                let url = url.clone().or(file.token_uri).unwrap_or(GOOGLE_TOKEN_URL.into());
                Ok(Account { id: file.client_email, url, kid: file.private_key_id })
            }
        }
    }

    pub fn private_key(&self, material: &Material) -> Result<Zeroizing<Vec<u8>>, String> {
        match self {
            Self::InRoute(_) => Ok(material.bytes.clone()),
            Self::InKeyFile(_) => Ok(KeyFile::parse(material)?.private_key.into_bytes().into()),
        }
    }
}

impl KeyFile {
    /// The parser's own error is left out, since it can quote the file.
    fn parse(material: &Material) -> Result<Self, &'static str> {
        let json = text::decode(&material.bytes).ok();
        json.and_then(|json| serde_json::from_str(&json).ok()).ok_or(
            "must be a service account's JSON file, with `client_email` and `private_key`; \
             files of users and of workload identity federation are not supported",
        )
    }
}
