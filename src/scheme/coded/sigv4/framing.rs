//! The form of a signed `aws-chunked` body, read as far as it has arrived.
//!
//! ```text
//! SIZE;chunk-signature=HEX ␍␊ DATA ␍␊        any number of these
//! 0;chunk-signature=HEX ␍␊
//! NAME:VALUE ␍␊                              only with a trailer
//! x-amz-trailer-signature:HEX ␍␊             only with a trailer
//! ␍␊
//! ```
//!
//! Every byte must have its place: one that no signature covers could reach the application.

use super::version::Version;
use crate::refusal::{Reason, Refusal};

/// Of a chunk's first line.
const MAX_LINE: usize = 256;
/// Of the empty chunk and the trailer together. A trailer holds one checksum.
const MAX_END: usize = 16 << 10;

/// One signature, with the bytes around it and what it signs.
pub(super) struct Link<'a> {
    pub before: &'a [u8],
    /// With its padding.
    pub signature: &'a [u8],
    pub after: &'a [u8],
    pub signed: Signed<'a>,
}

pub(super) enum Signed<'a> {
    Chunk(&'a [u8]),
    /// Its lines, each ended by a line feed.
    Trailer(Vec<u8>),
}

#[derive(Clone, Copy)]
pub(super) struct Framing {
    pub version: Version,
    pub trailer: bool,
    pub max_chunk: usize,
}

impl Framing {
    /// For a body that is held whole, whose chunks need no bound of their own.
    pub fn new(version: Version, trailer: bool) -> Self {
        Self { version, trailer, max_chunk: usize::MAX }
    }

    /// Hands `each` the links that are complete in `bytes`, and gives their length in all. `bytes`
    /// starts at a chunk. The empty chunk and the trailer wait until `is_rest` says that no more
    /// will come, so that the end of a body is never passed on with a fault behind it.
    ///
    /// What is incomplete costs one short line of reading, however often it is offered.
    pub fn read(
        self,
        bytes: &[u8],
        is_rest: bool,
        mut each: impl FnMut(Link<'_>) -> Result<(), Refusal>,
    ) -> Result<usize, Refusal> {
        let mut rest = bytes;
        while is_rest || rest.len() >= MAX_LINE || rest.contains(&b'\n') {
            let mut reader = Reader { bytes: rest, at: 0, width: self.version.signature_width() };
            let (size, signature_at) = reader.first_line().ok_or_else(malformed)?;
            if size == 0 {
                if rest.len() > MAX_END {
                    return Err(malformed());
                } else if !is_rest {
                    break;
                }
                let links = reader.end(signature_at, self.trailer).ok_or_else(malformed)?;
                return links.into_iter().try_for_each(each).map(|()| bytes.len());
            } else if size > self.max_chunk {
                return Err(Reason::BodyTooLarge.because(
                    "a chunk of the aws-chunked body is too large to hold; send smaller chunks",
                ));
            } else if !is_rest && rest.len() - reader.at < size.saturating_add(2) {
                break;
            }
            each(reader.chunk(signature_at, size).ok_or_else(malformed)?)?;
            rest = &rest[reader.at..];
        }
        Ok(bytes.len() - rest.len())
    }
}

fn malformed() -> Refusal {
    Reason::MalformedBody.because("the body is not whole, signed aws-chunked")
}

struct Reader<'a> {
    bytes: &'a [u8],
    at: usize,
    /// Of a signature.
    width: usize,
}

impl<'a> Reader<'a> {
    /// The chunk's size, and where its signature starts.
    fn first_line(&mut self) -> Option<(usize, usize)> {
        let digits = self.take_while(u8::is_ascii_hexdigit)?;
        let size = usize::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()?;
        self.expect(b";chunk-signature=")?;
        let signature_at = self.signature()?;
        (self.at <= MAX_LINE).then_some((size, signature_at))
    }

    fn chunk(&mut self, signature_at: usize, size: usize) -> Option<Link<'a>> {
        let data = self.take(size)?;
        self.expect(b"\r\n")?;
        Some(self.link(0, signature_at, Signed::Chunk(data)))
    }

    /// What follows the first line of the empty chunk, which must be all that is left.
    fn end(&mut self, signature_at: usize, trailer: bool) -> Option<Vec<Link<'a>>> {
        let links = match trailer {
            true => vec![self.link(0, signature_at, Signed::Chunk(b"")), self.trailer()?],
            false => vec![self.chunk(signature_at, 0)?],
        };
        (self.at == self.bytes.len()).then_some(links)
    }

    fn trailer(&mut self) -> Option<Link<'a>> {
        let (start, mut fields) = (self.at, Vec::new());
        while self.expect(b"x-amz-trailer-signature:").is_none() {
            fields.extend(self.take_while(|byte| !b"\r\n".contains(byte))?);
            fields.push(b'\n');
            // minio-go sends the line as it is signed, with its line feed.
            self.expect(b"\r\n").or_else(|| self.expect(b"\n\r\n"))?;
        }
        let signature_at = self.signature()?;
        self.expect(b"\r\n")?;
        Some(self.link(start, signature_at, Signed::Trailer(fields)))
    }

    /// All from `start` that has been read.
    fn link(&self, start: usize, signature_at: usize, signed: Signed<'a>) -> Link<'a> {
        let (signature, after) = self.bytes[signature_at..self.at].split_at(self.width);
        Link { before: &self.bytes[start..signature_at], signature, after, signed }
    }

    /// Passes a signature and the end of its line, and gives its start.
    fn signature(&mut self) -> Option<usize> {
        let start = self.at;
        self.take(self.width).filter(|text| text.iter().all(u8::is_ascii_graphic))?;
        self.expect(b"\r\n").map(|()| start)
    }

    fn expect(&mut self, text: &[u8]) -> Option<()> {
        self.bytes[self.at..].starts_with(text).then(|| self.at += text.len())
    }

    /// One byte or more.
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> Option<&'a [u8]> {
        let length = self.bytes[self.at..].iter().take_while(|byte| wanted(byte)).count();
        self.take(length).filter(|taken| !taken.is_empty())
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        let taken = self.bytes[self.at..].get(..length)?;
        self.at += length;
        Some(taken)
    }
}
