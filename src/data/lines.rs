//! Text in any common encoding, as numbered lines.

use std::io::Read;

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::Reader;
use super::error::{Result, refuse};
use super::quotes::{Joiner, Joins};
use super::source::{Stream, peek};

const BLOCK_BYTES: usize = 1 << 16;
/// The least and the most lines that the format is told from, and the bytes after which it is enough.
const HEAD_LINES: (usize, usize) = (8, 1000);
const HEAD_BYTES: usize = 1 << 18;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line that is not blank, without its line end.
#[derive(Clone)]
pub(super) struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

/// The lines of a text file. They stay bytes, since numbers and separators are ASCII in UTF-8 and
/// Windows-1252 alike; only names and labels go through `decode`.
pub(super) struct Lines {
    /// The first lines, from which the format is told.
    pub head: Vec<Line>,
    rest: LineReader,
    joiner: Option<Joiner>,
    max_rows: u64,
}

impl Lines {
    pub fn new(stream: Stream, options: &Reader) -> Result<Self> {
        let mut rest = LineReader {
            stream: without_utf16(stream)?,
            buffer: Vec::new(),
            start: 0,
            number: 0,
            after_carriage_return: false,
            max_bytes: options.max_line_bytes,
        };
        let (mut head, mut bytes) = (Vec::new(), 0);
        while head.len() < HEAD_LINES.0 || (head.len() < HEAD_LINES.1 && bytes < HEAD_BYTES) {
            let Some(line) = rest.next_owned()? else { break };
            if line.number > options.skip_lines {
                bytes += line.text.len();
                head.push(line);
            }
        }
        if head.is_empty() {
            refuse!("the file is empty");
        }
        Ok(Self { head, rest, joiner: None, max_rows: options.max_rows })
    }

    /// Lets quoted fields run over several lines, in the head and below it.
    pub fn join(&mut self, mut joiner: Joiner) -> Result<()> {
        let mut head = std::mem::take(&mut self.head).into_iter();
        while let Some(line) = head.next() {
            let next = || head.next().map_or_else(|| self.rest.next_owned(), |line| Ok(Some(line)));
            self.head.push(joiner.complete(line, next)?);
        }
        self.joiner = Some(joiner);
        Ok(())
    }

    /// Visits the number and text of every line from number `first` on.
    pub fn for_each(
        mut self,
        first: u64,
        mut visit: impl FnMut(u64, &[u8]) -> Result<()>,
    ) -> Result<Joins> {
        let mut rows = 0;
        let mut visit = |number: u64, text: &[u8]| {
            rows += 1;
            if rows > self.max_rows {
                refuse!("there are over {} rows; raise the limit with --max-rows", self.max_rows);
            }
            visit(number, text)
        };
        for line in self.head.into_iter().filter(|line| line.number >= first) {
            visit(line.number, &line.text).map_err(|refusal| refusal.or_at(line.number))?;
        }
        while let Some((number, text)) = self.rest.next()? {
            let outcome = match self.joiner.as_mut().filter(|joiner| joiner.is_open(text)) {
                None => visit(number, text),
                Some(joiner) => {
                    let line = Line { number, text: text.to_vec() };
                    visit(number, &joiner.complete(line, || self.rest.next_owned())?.text)
                }
            };
            outcome.map_err(|refusal| refusal.or_at(number))?;
        }
        Ok(self.joiner.map(|joiner| joiner.joins).unwrap_or_default())
    }
}

/// Turns UTF-16 into UTF-8, and refuses what is no text at all.
fn without_utf16(stream: Stream) -> Result<Stream> {
    let (start, stream) = peek(stream, 1024)?;
    // Without a byte-order mark, the zero halves of ASCII characters give UTF-16 away.
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    let encoding = match start[..] {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if zeros(1) > 4 * zeros(0) + start.len() / 8 => Some(UTF_16LE),
        _ if zeros(0) > 4 * zeros(1) + start.len() / 8 => Some(UTF_16BE),
        _ => None,
    };
    let (start, stream) = match encoding {
        None => (start, stream),
        _ => peek(Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(stream)), 512)?,
    };
    if start.contains(&0) {
        refuse!("this is binary data, not text; unpack a zip or tar, or save a workbook as CSV");
    }
    Ok(stream)
}

/// Cuts a stream at LF, CRLF and lone CR, holding one block or one line at a time.
struct LineReader {
    stream: Stream,
    buffer: Vec<u8>,
    /// Where in `buffer` the next line starts.
    start: usize,
    number: u64,
    after_carriage_return: bool,
    max_bytes: usize,
}

impl LineReader {
    fn next_owned(&mut self) -> Result<Option<Line>> {
        Ok(self.next()?.map(|(number, text)| Line { number, text: text.to_vec() }))
    }

    /// The next line that is not blank, and its number.
    fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        while let Some(end) = self.find_end()? {
            let mut start = std::mem::replace(&mut self.start, end + 1);
            let completes_crlf =
                self.after_carriage_return && start == end && self.buffer[end] == b'\n';
            self.after_carriage_return = self.buffer[end] == b'\r';
            self.number += u64::from(!completes_crlf);
            // Not only on line 1: files that were joined keep their marks.
            while self.buffer[start..end].starts_with(BYTE_ORDER_MARK) {
                start += BYTE_ORDER_MARK.len();
            }
            if !self.buffer[start..end].iter().all(u8::is_ascii_whitespace) {
                return Ok(Some((self.number, &self.buffer[start..end])));
            }
        }
        Ok(None)
    }

    /// Reads on until `buffer` holds the end of the next line.
    fn find_end(&mut self) -> Result<Option<usize>> {
        let mut length = 0;
        loop {
            let unseen = &self.buffer[self.start + length..];
            let end = memchr::memchr2(b'\n', b'\r', unseen);
            length += end.unwrap_or(unseen.len());
            if length > self.max_bytes {
                refuse!(self.number + 1 => "the line is longer than the limit of {} bytes; \
                    raise it with --max-line-bytes", self.max_bytes);
            }
            if end.is_some() {
                return Ok(Some(self.start + length));
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            self.buffer.try_reserve(BLOCK_BYTES)?;
            if self.stream.by_ref().take(BLOCK_BYTES as u64).read_to_end(&mut self.buffer)? == 0 {
                if length == 0 {
                    return Ok(None);
                }
                self.buffer.push(b'\n');
            }
        }
    }
}
