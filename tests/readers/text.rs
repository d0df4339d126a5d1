use argmin_abls::data::{Reader, Source};

use crate::{assert_refused, names, source, table};

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_encoding_and_line_end_gives_the_same_samples() {
    let text = "Größe €,y\n1,café\n2,thé\n";
    let marked = format!("\u{feff}{text}");
    for bytes in [
        text.into(),
        marked.clone().into(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
        b"Gr\xf6\xdfe \x80,y\n1,caf\xe9\n2,th\xe9\n".into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\n").trim_end().into(),
        text.replace('\n', "\n \t\r\r\n").into(),
    ] {
        let samples = table(bytes).unwrap().two_classes(None).unwrap();
        assert_eq!(names(&samples), ["Größe €"]);
        assert_eq!(samples.classes, ["café", "thé"]);
        assert_eq!(samples.targets, [-1.0, 1.0]);
    }
}

#[test]
fn lines_are_counted_across_blocks() {
    // Seven bytes a line put some CRLF astride a block boundary.
    for end in ["\n", "\r", "\r\n"] {
        let text = format!("1 1:1{end}").repeat(100_000) + end + "x 1:1";
        assert_refused(table(text), ":100002: `x`");
    }
}

#[test]
fn refuses_what_is_empty_or_not_text() {
    for bytes in ["", "\u{feff}", " \r\n\n"] {
        assert_refused(table(bytes), ": the file is empty");
    }
    assert_refused(table(b"PK\x03\x04\x14\0\0\0\x08\0"), ": this is binary data");
    assert_refused(Reader::new().table(Source::path("file that is absent")), " that is absent: ");
}

#[test]
fn the_line_limit_is_exact() {
    let read = |limit| Reader::new().max_line_bytes(limit).table(source("1 1:1\n1 1:1 2:1\r\n"));
    assert!(read(9).is_ok());
    assert_refused(read(8), ":2: the line is longer than the limit of 8 bytes");
}

#[test]
fn messages_quote_the_file_briefly_and_without_control_characters() {
    let message = table(format!("1 1:\x1b[2J{}", "x".repeat(9999))).unwrap_err().to_string();
    assert!(message.len() < 200 && !message.contains('\x1b'), "{message}");
}
