use std::io::Read;

use argmin_abls::data::Reader;

use crate::{assert_refused, rows, source, table};

const TEXT: &[u8] = b"1 1:2\n-1 2:3\n";
/// `TEXT`, as liblzma packs it.
const XZ: &[u8] = b"\
    \xfd\x37\x7a\x58\x5a\x00\x00\x04\xe6\xd6\xb4\x46\x02\x00\x21\x01\x16\x00\x00\x00\x74\x2f\xe5\
    \xa3\x01\x00\x0c\x31\x20\x31\x3a\x32\x0a\x2d\x31\x20\x32\x3a\x33\x0a\x00\x00\x00\x00\x06\xb7\
    \xc7\xe0\xa4\x5c\x55\x8d\x00\x01\x25\x0d\x71\x19\xc4\xb6\x1f\xb6\xf3\x7d\x01\x00\x00\x00\x00\
    \x04\x59\x5a";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    drain(flate2::read::GzEncoder::new(bytes, flate2::Compression::default()))
}

fn drain(mut encoder: impl Read) -> Vec<u8> {
    let mut packed = Vec::new();
    encoder.read_to_end(&mut packed).unwrap();
    packed
}

fn archives() -> [(&'static str, Vec<u8>); 3] {
    let bzip2 = drain(bzip2::read::BzEncoder::new(TEXT, bzip2::Compression::fast()));
    [("gzip", gzip(TEXT)), ("bzip2", bzip2), ("xz", XZ.to_vec())]
}

#[test]
fn reads_every_member() {
    for (_, archive) in archives() {
        let samples = table(archive.repeat(3)).unwrap().numeric().unwrap();
        assert_eq!(rows(&samples.features), [[2.0, 0.0], [0.0, 3.0]].repeat(3));
    }
}

#[test]
fn refuses_truncation_at_any_byte_and_trailing_text() {
    for (format, archive) in archives() {
        let message = format!(": the {format} archive is truncated or damaged");
        let twice = archive.repeat(2);
        for length in (6..twice.len()).filter(|&length| length != archive.len()) {
            assert_refused(table(&twice[..length]), &message);
        }
        assert_refused(table([&archive, TEXT].concat()), &message);
    }
}

#[test]
fn refuses_endless_expansion_unless_the_limit_is_raised() {
    let comments = gzip(format!("#{}\n", " ".repeat(1 << 20)).as_bytes());
    let archive = [gzip(TEXT), comments.repeat(130)].concat();
    assert_refused(table(&archive), ": the unpacked size is over the limit of 128 MiB");
    assert!(Reader::new().max_unpacked_bytes(1 << 30).table(source(archive)).is_ok());
}

#[test]
fn a_stated_size_limit_is_exact() {
    for (_, archive) in archives() {
        let read = |limit| Reader::new().max_unpacked_bytes(limit).table(source(&archive));
        assert!(read(13).is_ok());
        assert_refused(read(12), ": the unpacked size is over the limit of 12 bytes");
    }
}

#[test]
fn zeros_may_follow_an_archive() {
    for (format, archive) in archives() {
        let padded = [archive, vec![0; 100_000]].concat();
        assert_eq!(table(padded).unwrap().numeric().unwrap().targets, [1.0, -1.0], "{format}");
    }
}

#[test]
fn the_limit_on_rows_is_exact_and_names_its_flag() {
    for text in ["x,y\n1,0\n2,1\n3,0\n", "0 1:1\n1 1:2\n0 1:3\n"] {
        let read = |limit| Reader::new().max_rows(limit).table(source(gzip(text.as_bytes())));
        assert!(read(3).is_ok());
        assert!(
            read(2)
                .unwrap_err()
                .to_string()
                .ends_with("over 2 rows; raise the limit with --max-rows")
        );
    }
}
