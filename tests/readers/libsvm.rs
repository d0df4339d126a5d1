use argmin_abls::data::{Features, Reader};

use crate::{assert_refused, names, rows, source, table};

#[test]
fn reads_every_spelling() {
    for (text, first_name) in [
        ("2\n1 1:0.5 3:2\n-1 2:-10\n", "1"),
        ("2\n1 0:0.5 2:2\n-1 1:-10\n", "0"),
        ("2.0 \n+1 3:2 1:.5\n -1\t2:-1e1\t\n", "1"),
        ("# a, b; c\n2 # none\n1 1:0.5 3:2#x\n  # more\n-1 2:-10\n", "1"),
        ("2 qid:1\n1 qid:1 1:0.5 3:2\n-1 qid:2 2:-10 3:0\n", "1"),
    ] {
        let samples = table(text).unwrap().numeric().unwrap();
        assert!(matches!(samples.features, Features::Sparse(_)));
        assert_eq!(
            rows(&samples.features),
            [[0.0; 3], [0.5, 0.0, 2.0], [0.0, -10.0, 0.0]],
            "{text}"
        );
        assert_eq!(samples.targets, [2.0, 1.0, -1.0]);
        assert_eq!(names(&samples)[0], first_name);
    }
}

#[test]
fn reads_past_any_number_of_bare_labels_and_comments() {
    let text = "# note\n".repeat(3000) + &"1\n".repeat(3000) + "0 2:1\n";
    assert_eq!(table(text).unwrap().numeric().unwrap().features.shape(), (3001, 2));
}

#[test]
fn refuses_with_line_and_cause() {
    for (row, cause) in [
        ("1 2:1 5:1 2:3", "the feature index 2 is repeated"),
        ("1,0 2:1", "multi-label rows are not supported"),
        (" 2:1 3:1", "the row has no label"),
        ("cat 2:1", "`cat` is not a number (the label)"),
        ("nan 2:1", "`nan` is a missing or non-finite value"),
        ("#N/A 2:1", "`#N/A` is a missing or non-finite value"),
        ("1 2:inf", "`inf` is a missing or non-finite value"),
        ("1 2: 3:1", "a value is missing (in `2:`)"),
        ("1 2:1,5", "`1,5` is not a number"),
        ("1 2:1e", "`1e` is not a number"),
        ("1 2:13:1", "`13:1` is not a number"),
        ("1 2:1 3", "`3` is not index:value"),
        ("1 -2:1", "`-2:1` is not index:value"),
        ("1 2:1 :1", "`:1` is not index:value"),
        ("1 qid:x 2:1", "`x` is not a number (the qid)"),
        ("1 99999999999:1", "the feature index `99999999999` is over the limit of 100000000"),
        ("1 18446744073709551617:1", "the feature index `18446744073709551617` is over"),
    ] {
        assert_refused(table(format!("1 1:1\n{row}\n")), &format!(":2: {cause}"));
        assert_refused(table(format!("{row}\n1 1:1\n")), &format!(":1: {cause}"));
    }
    assert_refused(table("1\n0\n"), ": there is no feature column");
    assert_refused(table("# nothing\n"), ": the file is empty");
}

#[test]
fn the_feature_limit_admits_kdd2012_and_can_be_moved() {
    let columns = |reader: Reader, text| {
        reader.table(source(text))?.numeric().map(|samples| samples.features.shape().1)
    };
    assert_eq!(columns(Reader::new(), "1 54686452:1").unwrap(), 54_686_452);
    assert_eq!(
        columns(Reader::new().max_features(u32::MAX), "1 4294967295:1").unwrap(),
        4_294_967_295
    );
    assert_refused(columns(Reader::new().max_features(9), "1 10:1"), ":1: the feature index");
}
