//! Text in any common encoding, as numbered lines.

use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::line_reader::{Line, LineReader};
use super::quotes::{Joiner, Joins};
use super::source::{Stream, peek};
use crate::data::error::{Result, refuse};
use crate::data::options::Reader;

/// The format is told from the first lines: at least so many, which reach past a title.
const FEWEST_HEAD_LINES: usize = 8;
/// More than so many lines or bytes would tell no more.
const MOST_HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 1 << 18;
/// The bytes that show whether a file is UTF-16 or binary. In UTF-16 they are half as many characters.
const SNIFFED_BYTES: u64 = 1024;

/// The lines of a text file. They stay bytes, since numbers and separators are ASCII in UTF-8 and
/// Windows-1252 alike; only names and labels go through `decode`.
pub(crate) struct Lines {
    /// The first lines, from which the format is told.
    pub head: Vec<Line>,
    rest: LineReader,
    joiner: Option<Joiner>,
    max_rows: u64,
}

impl Lines {
    pub fn new(stream: Stream, options: &Reader) -> Result<Self> {
        let mut rest = LineReader::new(without_utf16(stream)?, options.max_line_bytes);
        let mut head = Vec::new();
        let mut bytes = 0;
        while head.len() < FEWEST_HEAD_LINES || (head.len() < MOST_HEAD_LINES && bytes < HEAD_BYTES)
        {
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
    let (start, stream) = peek(stream, SNIFFED_BYTES)?;
    // Without a byte-order mark, the zero halves of ASCII characters give UTF-16 away.
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    // A quarter of them must be 0, and four times as many as of the other halves.
    let are_high_halves =
        |these: usize, others: usize| zeros(these) > 4 * zeros(others) + start.len() / 8;
    let encoding = match start[..] {
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if are_high_halves(1, 0) => Some(UTF_16LE),
        _ if are_high_halves(0, 1) => Some(UTF_16BE),
        _ => None,
    };
    let (start, stream) = match encoding {
        None => (start, stream),
        _ => peek(
            Box::new(DecodeReaderBytesBuilder::new().encoding(encoding).build(stream)),
            SNIFFED_BYTES / 2,
        )?,
    };
    if start.contains(&0) {
        refuse!("this is binary data, not text; unpack a zip or tar, or save a workbook as CSV");
    }
    Ok(stream)
}
