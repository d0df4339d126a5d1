//! Where bytes come from.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};

/// A file, standard input, or bytes in memory.
#[derive(Clone, Debug)]
pub struct Source {
    pub(crate) name: String,
    origin: Origin,
}

#[derive(Clone, Debug)]
enum Origin {
    File(PathBuf),
    StandardInput,
    Memory(Cow<'static, [u8]>),
}

impl Source {
    /// The file at `path`, or standard input if that is `-`.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        if path == Path::new("-") {
            return Self { name: "standard input".to_owned(), origin: Origin::StandardInput };
        }
        Self { name: path.display().to_string(), origin: Origin::File(path.to_owned()) }
    }

    /// The content of a file, which errors will call `name`.
    pub fn bytes(name: &str, bytes: impl Into<Cow<'static, [u8]>>) -> Self {
        Self { name: name.to_owned(), origin: Origin::Memory(bytes.into()) }
    }

    pub(crate) fn open(self) -> io::Result<Stream> {
        Ok(match self.origin {
            Origin::File(path) => Box::new(File::open(path)?),
            Origin::StandardInput => Box::new(io::stdin()),
            Origin::Memory(bytes) => Box::new(Cursor::new(bytes)),
        })
    }
}

pub(crate) type Stream = Box<dyn Read>;

/// Up to `count` bytes from the start of a stream, and the whole stream again.
pub(crate) fn peek(mut stream: Stream, count: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut start = Vec::new();
    stream.by_ref().take(count).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(stream))))
}
