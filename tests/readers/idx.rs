use argmin_abls::data::Reader;
use argmin_abls::ndarray::array;

use crate::{assert_refused, source};

#[test]
fn reads_values_row_by_row() {
    let values = Reader::new().idx(source(b"\0\0\x08\x02\0\0\0\x02\0\0\0\x03abcdef")).unwrap();
    assert_eq!(values, array![[97, 98, 99], [100, 101, 102]].into_dyn());
}

#[test]
fn refuses_a_header_that_disagrees_with_the_file() {
    let huge = [&b"\0\0\x08\x03"[..], &[0xff; 13]].concat();
    for (bytes, message) in [
        (&b""[..], ": the file is empty"),
        (b"1,2,0\n", ": this is not an IDX file"),
        (b"\0\0\x0d\x01\0\0\0\x01abcd", ": the IDX type is 0x0d"),
        (b"\0\0\x08\x02\0\0\0\x02\0", ": the IDX header is truncated"),
        (b"\0\0\x08\x01\0\0\0\0", ": the IDX header gives the empty shape [0]"),
        (b"\0\0\x08\x01\0\0\0\x02a", ": the IDX header promises [2] values, but only 1 follow"),
        (b"\0\0\x08\x01\0\0\0\x02abc", ": the IDX header promises [2] values, but more follow"),
        (&huge, ": the IDX header promises [4294967295, 4294967295, 4294967295] values"),
    ] {
        assert_refused(Reader::new().idx(source(bytes)), message);
    }
}
