//! The signatures of an [`aws-chunked` body](super::framing). Each takes in the one before it, and
//! the first takes in the request's own, the seed.

use bytes::Bytes;

use super::{
    framing::{Framing, Signed},
    rules::Signer,
    sha256_hex,
    version::Version,
};
use crate::{
    refusal::{Reason, Refusal},
    scheme::StreamSigner,
};

const EMPTY_SHA256: &str = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
/// The most that a stream holds for one chunk, whatever `max_body` is. SDKs send 64 or 128 KiB.
const MAX_CHUNK: usize = 16 << 20;

/// Returns the last string to sign, which depends on every chunk.
pub(super) fn verify(
    signer: &Signer,
    seed: &str,
    body: &[u8],
    trailer: bool,
) -> Result<String, Refusal> {
    let (mut message, mut previous) = (String::new(), seed.to_owned());
    Framing::new(signer.version, trailer).read(body, true, |link| {
        let text = str::from_utf8(link.signature).unwrap_or_default().trim_end_matches('*');
        let signature = signer.version.read_signature(text.as_bytes()).unwrap_or_default();
        message = string_to_sign(signer, &previous, &link.signed);
        if signer.key.verify(&[message.as_bytes()], &[&signature]).is_none() {
            return Err(Reason::SignatureMismatch.because("a chunk's signature does not match"));
        }
        previous = hex::encode(signature);
        Ok(())
    })?;
    Ok(message)
}

/// The length that `body` will have with signatures of another `version`.
pub(super) fn length_as(version: Version, framing: Framing, body: &[u8]) -> Result<usize, Refusal> {
    let mut length = 0;
    framing.read(body, true, |link| {
        length += link.before.len() + version.signature_width() + link.after.len();
        Ok(())
    })?;
    Ok(length)
}

/// Replaces the signatures in a body.
pub(super) struct ChunkSigner {
    signer: Signer,
    framing: Framing,
    previous: String,
    /// The start of a chunk whose end has not come.
    held: Vec<u8>,
}

impl ChunkSigner {
    pub fn new(signer: Signer, seed: String, framing: Framing) -> Self {
        Self { signer, framing, previous: seed, held: Vec::new() }
    }

    pub fn into_stream(mut self, max_body: usize) -> Box<dyn StreamSigner> {
        self.framing.max_chunk = max_body.min(MAX_CHUNK);
        Box::new(self)
    }
}

impl StreamSigner for ChunkSigner {
    fn pass(&mut self, piece: Bytes, is_last: bool) -> Result<Bytes, Refusal> {
        let Self { signer, framing, previous, held } = self;
        let was_empty = held.is_empty();
        if !was_empty {
            held.extend_from_slice(&piece);
        }
        let (bytes, mut ready) = (if was_empty { &piece[..] } else { &held[..] }, Vec::new());
        let length = framing.read(bytes, is_last, |link| {
            let message = string_to_sign(signer, previous, &link.signed);
            let signature = signer.key.sign(&[message.as_bytes()]).or(Err(Reason::Internal))?;
            *previous = hex::encode(signature);
            if ready.is_empty() {
                ready.reserve(bytes.len());
            }
            let padded = format!("{previous:*<0$}", signer.version.signature_width());
            for part in [link.before, padded.as_bytes(), link.after] {
                ready.extend_from_slice(part);
            }
            Ok(())
        })?;
        match was_empty {
            true => held.extend_from_slice(&piece[length..]),
            false => drop(held.drain(..length)),
        }
        Ok(ready.into())
    }

    fn held(&self) -> usize {
        self.held.len()
    }
}

fn string_to_sign(signer: &Signer, previous: &str, signed: &Signed<'_>) -> String {
    let (algorithm, lines) = (signer.version.algorithm(), &signer.lines);
    match signed {
        Signed::Chunk(data) => {
            let hash = sha256_hex(data);
            format!("{algorithm}-PAYLOAD\n{lines}\n{previous}\n{EMPTY_SHA256}\n{hash}")
        }
        Signed::Trailer(fields) => {
            format!("{algorithm}-TRAILER\n{lines}\n{previous}\n{}", sha256_hex(fields))
        }
    }
}
