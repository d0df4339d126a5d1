//! From bytes to numbered lines of text. Start reading at `lines`.
//!
//! The bytes come from a `source`, and `unpack` decompresses them. `lines` decodes them, `line_reader`
//! cuts them at line ends, and `quotes` joins the lines of a quoted field. Nothing here knows what a
//! line means.

pub(super) mod line_reader;
pub(super) mod lines;
pub(super) mod quotes;
pub(super) mod source;
pub(super) mod unpack;
