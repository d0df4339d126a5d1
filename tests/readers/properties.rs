use argmin_abls::data::Reader;
use proptest::collection::vec;
use proptest::num::f64::{NEGATIVE, NORMAL, POSITIVE, SUBNORMAL};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{rows, source, table};

/// Rows of features, each followed by its target.
fn matrix() -> impl Strategy<Value = Vec<Vec<f64>>> {
    let value = prop_oneof![
        Just(0.0),
        (-99..99).prop_map(|n| f64::from(n) / 4.0),
        POSITIVE | NEGATIVE | NORMAL | SUBNORMAL
    ];
    (2..7_usize).prop_flat_map(move |width| vec(vec(value.clone(), width), 1..8))
}

fn line_end() -> impl Strategy<Value = &'static str> {
    select(&["\n", "\r\n", "\r", "\n\n"][..])
}

fn read_back(text: String) -> Vec<Vec<f64>> {
    let samples = table(text).unwrap().numeric().unwrap();
    let mut rows = rows(&samples.features);
    rows.iter_mut().zip(samples.targets).for_each(|(row, target)| row.push(target));
    rows
}

fn read_in_every_way(bytes: &[u8]) {
    let new = Reader::new;
    for reader in [new(), new().label("a"), new().header(false), new().mixed(true)] {
        if let Ok(dataset) = reader.table(source(bytes)) {
            for samples in [dataset.clone().first_two_classes(), dataset.numeric()].iter().flatten()
            {
                assert_eq!(samples.features.shape().0, samples.targets.len());
            }
        }
        let _ = (reader.ratings(source(bytes)), reader.idx(source(bytes)));
    }
}

/// Pieces of every format, which reach deeper into the parsers than random bytes do.
const PIECES: &[&[u8]] = &[
    b"0",
    b"1",
    b"2.5",
    b"-",
    b"e",
    b"a",
    b"NA",
    b",",
    b",",
    b";",
    b":",
    b" ",
    b"\t",
    b"\n",
    b"\n",
    b"\r",
    b"\"",
    b"# ",
    b"qid:",
    b"sep=",
    b"1,2\n",
    b"1 1:1\n",
    b"\xef\xbb\xbf",
    b"\xff\xfe",
    b"\0\0\x08\x01",
    b"\x1f\x8b\x08",
    b"BZh1",
    b"\xfd7zXZ\0",
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn csv_reads_back_as_written(
        matrix in matrix(),
        (separator, mark) in select(&[(",", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")][..]),
        title in select(&["", "Measurements\n"][..]),
        has_header: bool,
        quote in select(&["", "\""][..]),
        end in line_end(),
    ) {
        let line = |fields: Vec<String>| {
            let quoted: Vec<_> = fields.iter().map(|field| format!("{quote}{field}{quote}")).collect();
            quoted.join(separator) + end
        };
        let mut text = title.to_owned();
        if has_header {
            text += &line((0..matrix[0].len()).map(|column| format!("x{column}")).collect());
        }
        for row in &matrix {
            text += &line(row.iter().map(|value| format!("{value:?}").replace('.', mark)).collect());
        }
        prop_assert_eq!(read_back(text), matrix);
    }

    #[test]
    fn libsvm_reads_back_as_written(matrix in matrix(), first in 0..2_usize, end in line_end()) {
        let mut text = String::new();
        for (number, row) in matrix.iter().enumerate() {
            let (target, features) = row.split_last().unwrap();
            text += &target.to_string();
            // The first row spells out its zeros, which fixes the range of the indices.
            for (index, value) in features.iter().enumerate().rev() {
                if *value != 0.0 || number == 0 {
                    text += &format!(" {}:{value:?}", first + index);
                }
            }
            text += end;
        }
        prop_assert_eq!(read_back(text), matrix);
    }

    #[test]
    fn arbitrary_bytes_never_panic(bytes in vec(any::<u8>(), 0..200)) {
        read_in_every_way(&bytes);
    }

    #[test]
    fn arbitrary_pieces_never_panic(pieces in vec(select(PIECES), 0..30)) {
        read_in_every_way(&pieces.concat());
    }
}
