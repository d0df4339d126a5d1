use crate::{assert_refused, rows, table};

#[test]
fn the_larger_label_is_positive() {
    for (labels, classes) in [
        (["+1", "-1", "1.0"], ["-1", "1"]),
        (["10", "9", "1e1"], ["9", "10"]),
        (["0", "-2", "-0"], ["-2", "0"]),
        (["yes", "no", " yes"], ["no", "yes"]),
        (["5", "(5)", "5"], ["(5)", "5"]),
    ] {
        let [a, b, c] = labels;
        let samples =
            table(format!("x,y\n1,{a}\n2,{b}\n3,{c}\n")).unwrap().two_classes(None).unwrap();
        assert_eq!(samples.classes, classes);
        assert_eq!(samples.targets, [1.0, -1.0, 1.0]);
    }
}

#[test]
fn picking_keeps_the_rows_of_two_classes() {
    for text in ["1,0,3\n2,0,10\n3,4,2\n0,0,3\n0,5,10\n", "3 1:1\n10 1:2\n2 1:3 2:4\n3\n10 2:5\n"] {
        for pick in [("2", "10"), ("10.0", " +2")] {
            let samples = table(text).unwrap().two_classes(Some(pick)).unwrap();
            assert_eq!(rows(&samples.features), [[2.0, 0.0], [3.0, 4.0], [0.0, 5.0]]);
            assert_eq!(samples.targets, [1.0, -1.0, 1.0]);
        }
        let samples = table(text).unwrap().first_two_classes().unwrap();
        assert_eq!(rows(&samples.features), [[1.0, 0.0], [3.0, 4.0], [0.0, 0.0]]);
        assert_eq!(samples.targets, [1.0, -1.0, 1.0]);
    }
}

#[test]
fn refuses_labels_that_do_not_fit() {
    let three = || table("1,7\n2,b\n3,a\n4,a\n").unwrap();
    let listed = ": there are 3 classes: `7` (1 row), `a` (2 rows), `b` (1 row); ";
    for (pick, advice) in [
        (None, "pick two with --classes"),
        (Some(("a", "c")), "`c` is not one"),
        (Some(("7", "7.0")), "pick two that differ"),
    ] {
        assert_refused(three().two_classes(pick), &format!("{listed}{advice}"));
    }
    assert_refused(three().numeric(), ":2: the label `b` is not a number");
    let one = || table("1,1\n2,1.0\n").unwrap();
    assert_refused(one().two_classes(None), ": there is only one class");
    assert_refused(one().first_two_classes(), ": there is only one class");
}
