//! Public data sets, in the folder that `ABLS_DATA` names.

use std::path::Path;

use argmin_abls::data::{Reader, Source};

use crate::rows;

fn file(name: &str) -> Source {
    let folder = std::env::var_os("ABLS_DATA").expect("ABLS_DATA names the data folder");
    Source::path(Path::new(&folder).join(format!("{name}.gz")))
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn data_sets_have_their_published_shapes() {
    for (name, shape) in [
        ("a9a", (32_561, 123)),
        ("mushrooms", (8_124, 112)),
        ("phishing", (11_055, 68)),
        ("w1a", (2_477, 300)),
        ("iris.csv", (150, 4)),
        ("wine.csv", (178, 13)),
        ("digits.csv", (1_797, 64)),
        ("olivetti_faces.csv", (400, 4_096)),
    ] {
        let samples = Reader::new().table(file(name)).unwrap().numeric().unwrap();
        assert_eq!(samples.features.shape(), shape, "{name}");
    }
    let idx = |name| Reader::new().idx(file(name)).unwrap();
    assert_eq!(idx("mnist-test-images-idx3-ubyte").shape(), [10_000, 28, 28]);
    assert_eq!(idx("mnist-test-labels-idx1-ubyte").as_slice().unwrap()[..5], [7, 2, 1, 0, 4]);
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn the_fixtures_of_scikit_learn_are_read_or_refused() {
    let read = |name| Reader::new().table(file(&format!("svmlight-fixtures/svmlight_{name}.txt")));
    let samples = read("classification").unwrap().numeric().unwrap();
    let matrix = rows(&samples.features);
    assert_eq!(samples.features.shape(), (6, 21));
    assert_eq!(samples.targets, [1.0, 2.0, 3.0, 4.0, 1.0, 2.0]);
    assert_eq!([matrix[0][2], matrix[0][10], matrix[2][20]], [2.5, -5.2, 27.0]);

    let unsorted = rows(&read("invalid_order").unwrap().numeric().unwrap().features);
    assert_eq!([unsorted[0][1], unsorted[0][4], unsorted[0][14]], [-5.2, 2.5, 1.5]);

    for (name, cause) in [("invalid", ":1: `python` is not"), ("multilabel", ":2: multi-label")] {
        assert!(read(name).unwrap_err().to_string().contains(cause));
    }
}
