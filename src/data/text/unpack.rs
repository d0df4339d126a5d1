//! gzip, bzip2 and xz, known by content, with a bound on what they may unpack to.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, ErrorKind, Read};
use std::rc::Rc;

use bzip2::bufread::BzDecoder;
use flate2::bufread::GzDecoder;

use super::source::{Stream, peek};

/// Any archive may unpack to this size.
const FREE_BYTES: u64 = 128 << 20;
/// The largest expansion of an archive that unpacks to over `FREE_BYTES`. Real data sets stay well under
/// it, and endless repetition exceeds it even in gzip, which cannot pass about 1,000.
const MAX_EXPANSION: u64 = 250;

/// The content of `stream`, unpacked if it is an archive. A `limit` replaces the rule above.
pub(crate) fn unpack(stream: Stream, limit: Option<u64>) -> io::Result<Stream> {
    let (magic, stream) = peek(stream, 6)?;
    let packed = Rc::new(Cell::new(0));
    let input = BufReader::with_capacity(1 << 16, Counted { stream, count: packed.clone() });
    let (format, stream): (_, Stream) = match magic[..] {
        [0x1f, 0x8b, ..] => {
            (Some("gzip"), Members::boxed(input, GzDecoder::new, GzDecoder::into_inner))
        }
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => {
            (Some("bzip2"), Members::boxed(input, BzDecoder::new, BzDecoder::into_inner))
        }
        // The dictionary grows with the output, so the limit on that bounds it too.
        [0xfd, b'7', b'z', b'X', b'Z', 0] => {
            (Some("xz"), Box::new(lzma_rust2::XzReader::new(input, true)))
        }
        _ => (None, Box::new(input)),
    };
    Ok(Box::new(Bounded { stream, format, packed, unpacked: 0, limit }))
}

type Input = BufReader<Counted>;

/// The members of an archive, one after another. Zeros may follow each, as tapes and `dd` leave them.
struct Members<D> {
    /// `None` after the last member.
    decoder: Option<D>,
    open: fn(Input) -> D,
    close: fn(D) -> Input,
}

impl<D: Read + 'static> Members<D> {
    fn boxed(input: Input, open: fn(Input) -> D, close: fn(D) -> Input) -> Stream {
        Box::new(Self { decoder: Some(open(input)), open, close })
    }
}

impl<D: Read> Read for Members<D> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(decoder) = &mut self.decoder {
            let count = decoder.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            if let Some(mut input) = self.decoder.take().map(self.close)
                && skip_zeros(&mut input)?
            {
                self.decoder = Some((self.open)(input));
            }
        }
        Ok(0)
    }
}

/// Returns whether anything follows them.
fn skip_zeros(input: &mut Input) -> io::Result<bool> {
    loop {
        let ahead = input.fill_buf()?;
        match ahead.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok(!ahead.is_empty()),
            zeros => input.consume(zeros),
        }
    }
}

struct Counted {
    stream: Stream,
    count: Rc<Cell<u64>>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.stream.read(buffer)?;
        self.count.set(self.count.get() + count as u64);
        Ok(count)
    }
}

struct Bounded {
    stream: Stream,
    format: Option<&'static str>,
    packed: Rc<Cell<u64>>,
    unpacked: u64,
    limit: Option<u64>,
}

impl Read for Bounded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count =
            self.stream.read(buffer).map_err(|error| match (self.format, error.kind()) {
                (None, _) | (_, ErrorKind::Interrupted | ErrorKind::OutOfMemory) => error,
                (Some(format), _) => io::Error::other(format!(
                    "the {format} archive is truncated or damaged: {error}"
                )),
            })?;
        self.unpacked += count as u64;
        let plausible = self.packed.get().saturating_mul(MAX_EXPANSION).max(FREE_BYTES);
        let excess = match self.limit {
            Some(limit) if self.unpacked > limit => format!("{limit} bytes"),
            None if self.unpacked > plausible => {
                format!("{} MiB and {MAX_EXPANSION} times its packed size", FREE_BYTES >> 20)
            }
            _ => return Ok(count),
        };
        Err(io::Error::other(format!(
            "the unpacked size is over the limit of {excess}; raise it with --max-unpacked-bytes"
        )))
    }
}
