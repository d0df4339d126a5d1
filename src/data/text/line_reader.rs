//! Cuts bytes into numbered lines.

use std::io::Read;

use super::source::Stream;
use crate::data::error::{Result, refuse};

/// The bytes that are read at a time.
const BLOCK_BYTES: usize = 1 << 16;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// A line that is not blank, without its line end.
#[derive(Clone)]
pub(crate) struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

/// Cuts a stream at LF, CRLF and lone CR, holding one block or one line at a time.
pub(crate) struct LineReader {
    stream: Stream,
    buffer: Vec<u8>,
    /// Where in `buffer` the next line starts.
    start: usize,
    number: u64,
    after_carriage_return: bool,
    max_bytes: usize,
}

impl LineReader {
    pub fn new(stream: Stream, max_bytes: usize) -> Self {
        Self {
            stream,
            buffer: Vec::new(),
            start: 0,
            number: 0,
            after_carriage_return: false,
            max_bytes,
        }
    }

    pub fn next_owned(&mut self) -> Result<Option<Line>> {
        Ok(self.next()?.map(|(number, text)| Line { number, text: text.to_vec() }))
    }

    /// The next line that is not blank, and its number.
    pub fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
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
