//! Tables with words and gaps, and new rows like them.

use crate::*;
use argmin_abls::data::{LabelKind, NewRows};

const PETS: &str = "name,kg,coat,chip,pet\nRex,30,short,,dog\nTom,4,long,,cat\nBo,NA,short,,dog\n\
                    Kit,5,,,cat\nZed,9,bald,,\nMax,0,long,,dog\n";

pub fn mixed(text: &str) -> Result<Dataset, Error> {
    Reader::new().mixed(true).table(source(text))
}

pub fn like(fitted: &str, new: &str) -> Result<NewRows, Error> {
    let dataset = mixed(fitted)?;
    let schema = dataset.schema().clone();
    Reader::new().mixed(true).new_rows(source(new), &schema, &dataset.all_classes()?.classes)
}

#[test]
fn words_become_indicators_and_each_change_is_told_once() -> Result<(), Error> {
    assert_refused(table(PETS), ":2: `Rex` is not a number");
    let dataset = mixed(PETS)?;
    assert_eq!(
        dataset.notes(),
        [
            "rows left out, as they have no label: `pet` (1)",
            "left out as free text, with so many distinct values: `name` (5)",
            "words became indicators: `coat` (3)",
            "missing words became a level of their own: `coat` (1)",
            "left out as empty, in so many rows: `chip` (5)",
            "missing numbers are filled with the mean: `kg` (1)",
        ]
    );
    let samples = dataset.all_classes()?;
    assert_eq!(names(&samples), ["kg", "coat=(missing)", "coat=long", "coat=short"]);
    let rows = rows(&samples.features);
    assert_eq!([&rows[0], &rows[3]], [&[30.0, 0.0, 0.0, 1.0], &[5.0, 1.0, 0.0, 0.0]]);
    assert!(rows[2][0].is_nan() && samples.targets == [1.0, -1.0, 1.0, -1.0, 1.0]);
    Ok(())
}

#[test]
fn a_stray_word_is_a_typo_but_a_common_one_is_a_level() -> Result<(), Error> {
    assert_refused(
        mixed("x,y\n1,a\n2,b\n3O,a\n4,b\n"),
        ":4: `3O` is not a number, in the column `x`",
    );
    assert_refused(mixed("x,y\n1,a\n2,b\ninf,a\n4,b\n"), ":4: `inf`");
    assert_refused(mixed("x,y\n1,1.5\n2,2.5\n3,oops\n4,3.5\n"), ":4: `oops`");
    assert_refused(
        mixed("city,2019,2020\nRome,1,2\nOslo,2,3\nRome,3,6\nOslo,4,8\n"),
        ":1: ambiguous first row",
    );
    let children = "n,y\n".to_owned() + &"0,a\n1,b\n2,a\n3+,b\n".repeat(5);
    assert_eq!(names(&mixed(&children)?.all_classes()?), ["n=0", "n=1", "n=2", "n=3+"]);
    Ok(())
}

#[test]
fn a_table_of_words_alone_is_read_with_or_without_a_header() -> Result<(), Error> {
    let body = "red,big,yes\nblue,big,no\nred,small,no\nblue,small,yes\n";
    assert_eq!(names(&mixed(&format!("colour,size,y\n{body}"))?.all_classes()?)[0], "colour=blue");
    let bare = mixed(body)?.all_classes()?;
    assert!(names(&bare)[0] == "1=blue" && bare.targets.len() == 4);
    Ok(())
}

#[test]
fn columns_can_be_dropped_and_indicators_have_a_limit() -> Result<(), Error> {
    let read = |reader: Reader, text: &str| reader.mixed(true).table(source(text))?.all_classes();
    assert_eq!(names(&read(Reader::new().drop("Coat").drop("1"), PETS)?), ["kg"]);
    assert_eq!(
        rows(&read(Reader::new().drop("2"), "1 1:3 2:4\n0 2:5\n")?.features),
        [[3.0, 0.0], [0.0, 0.0]]
    );
    assert_refused(read(Reader::new().drop("tail"), PETS), ": --drop tail is neither");
    assert_refused(
        read(Reader::new().max_indicators(2), PETS),
        ": with the 3 words of the column `coat`",
    );
    Ok(())
}

#[test]
fn labels_show_their_kind() -> Result<(), Error> {
    let kind = |labels: &[&str]| {
        let rows = labels.iter().cycle().take(30).map(|label| format!("1,{label}\n"));
        Ok::<_, Error>(mixed(&("x,y\n".to_owned() + &String::from_iter(rows)))?.label_kind())
    };
    assert_eq!([kind(&["0.5", "7"])?, kind(&["a", "b", "c"])?], [LabelKind::Classes; 2]);
    assert_eq!(
        [kind(&["1", "2", "3"])?, kind(&["1", "2", "3.5"])?],
        [LabelKind::FewWholeNumbers, LabelKind::Numbers]
    );
    Ok(())
}

#[test]
fn new_rows_are_matched_by_name() -> Result<(), Error> {
    let new = like(PETS, "pet,coat,extra,kg\ncat,curly,x,3\n,long,y,8\nemu,short,z,2\n")?;
    assert_eq!(
        rows(&new.features),
        [[3.0, 0.0, 0.0, 0.0], [8.0, 0.0, 1.0, 0.0], [2.0, 0.0, 0.0, 1.0]]
    );
    assert!(new.targets[0] == -1.0 && new.targets[1].is_nan() && new.targets[2].is_nan());
    assert_eq!(
        new.notes,
        [
            "unseen words set no indicator: `coat` (1, first `curly`)",
            "rows of an unseen class are not scored: `pet` (1, first `emu`; the classes are `cat`, `dog`)"
        ]
    );
    assert_refused(
        like(PETS, "coat,age\nlong,3\n"),
        ": the model needs columns that are missing: `kg`",
    );
    assert_refused(like(PETS, "coat,kg\nlong,3\nlong,heavy\n"), ":3: `heavy` is not a number");

    assert_eq!(rows(&like("1,2,0\n3,5,1\n", "7,8\n")?.features), [[7.0, 8.0]]);
    assert_refused(like("1,2,0\n3,5,1\n", "7,8,9,1\n"), ": there are 4 columns");
    assert_eq!(like(PETS, "kg,coat\n,\n3,long\n,\n")?.targets.len(), 2);
    assert_eq!(rows(&like("x;y\n0,5;0\n1,5;1\n", "x\n2,5\n")?.features), [[2.5]]);
    // The new file lacks index 0, and has one beyond the last.
    assert_eq!(rows(&like("1 0:1 1:2\n0 1:3\n", "1 1:4 2:5\n")?.features), [[0.0, 4.0]]);
    Ok(())
}

#[test]
fn a_column_can_be_named_as_categorical() -> Result<(), Error> {
    let text = "rooms,zip,y\n1,10115,a\n2,80331,b\n5+,10115,a\n1,20095,b\n";
    assert_refused(mixed(text), ":4: `5+` is not a number");
    let reader = Reader::new().categorical("rooms").categorical("2");
    assert_eq!(
        names(&reader.table(source(text))?.all_classes()?),
        ["rooms=1", "rooms=2", "rooms=5+", "zip=10115", "zip=20095", "zip=80331"]
    );
    assert_refused(reader.clone().categorical("z").table(source(text)), ": --categorical z is");
    assert_refused(reader.clone().categorical("y").table(source(text)), ": --categorical y is no");
    assert_refused(reader.table(source("1 1:2\n")), ": --categorical is for CSV");
    Ok(())
}

#[test]
fn codes_that_are_equal_as_numbers_stay_apart() -> Result<(), Error> {
    let codes = ["7", "10", "007", "12345678901234567", "12345678901234568", "1E1", "7,0", "7.0"];
    let text = codes.iter().fold("code;y\n".to_owned(), |text, code| text + code + ";1\n");
    let reader = Reader::new().categorical("code");
    let dataset = reader.table(source(&text))?;
    let new = Reader::new().mixed(true).new_rows(source("code\n007\n"), dataset.schema(), &[])?;
    assert_eq!(rows(&new.features), [[0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0]]);
    assert_eq!(names(&dataset.numeric()?), codes.map(|code| format!("code={code}")));
    Ok(())
}

#[test]
fn only_a_quote_that_follows_the_separator_opens_a_field() -> Result<(), Error> {
    let prose = "I gave it 5 of 10\n".repeat(40);
    for (row, word) in [
        ("0 \"red,\" 1", "red,"),
        ("0, \"red;\", 1", "red;"),
        ("0,a;\"b,1", "a;\"b"),
        ("0 \"re\nd\" 1", "re d"),
        ("0,\"re\nd\" ,1", "re d"),
        ("#0,\"re\nd\",1", "re d"),
        (&format!("0,\"{prose}\",1"), prose.replace('\n', " ").trim()),
    ] {
        let text = format!("{row}\n").repeat(30);
        let samples = Reader::new().mixed(true).header(false).table(source(&text))?.numeric()?;
        assert_eq!(samples.targets, [1.0; 30], "{row}");
        assert_eq!(names(&samples)[1], format!("2={word}"), "{row}");
    }
    let libsvm = mixed("1 1:1 # a,\"b\n2 1:2\n3 1:3 # 5\"\n")?.numeric()?;
    assert_eq!(libsvm.targets, [1.0, 2.0, 3.0]);
    Ok(())
}

#[test]
fn a_quoted_field_may_run_over_lines() -> Result<(), Error> {
    let text = "x,say,y\n1,\"so, \"\"good\"\"\n\n7,8,9\",a\n2,5\" disk,b\n".to_owned()
        + &"3,\"not\nbad\",a\n4,not bad,\"b\"\n".repeat(1000);
    for end in ["\n", "\r\n", "\r"] {
        let dataset = mixed(&text.replace('\n', end))?;
        let note = "rows with a line break inside quotes: 1001, the longest on lines 2 to 4";
        assert!(dataset.notes().contains(&note.into()));
        let samples = dataset.all_classes()?;
        assert_eq!(names(&samples), ["x", "say=5\" disk", "say=not bad", "say=so, \"good\" 7,8,9"]);
        assert_eq!(samples.targets, [-1.0, 1.0].repeat(1001));
    }
    assert_refused(mixed(&(text + "5,a\n")), ":3006: ragged row");
    // A stray quote must not swallow the rows below it.
    for rest in ["2,b,0\n3,c,1\n", "2,\"b\",0\n3,c,1\n"] {
        assert_refused(mixed(&format!("x,w,y\n1,\"a,1\n{rest}")), ":2: a quote is not closed");
    }
    Ok(())
}

#[test]
fn new_rows_that_leave_the_decimal_mark_open_take_that_of_the_fitted_rows() -> Result<(), Error> {
    for (fitted, new, expected) in [
        ("x;z;y\n0.5;1;0\n2;1;1\n", "x;z\n1,234;1\n", 1234.0),
        ("x;z;y\n0,5;1;0\n2;1;1\n", "x;z\n1.234;1\n", 1234.0),
        ("x;z;y\n0,5;1;0\n2;1;1\n", "x;z\n1.25;1\n", 1.25),
        ("x;z;y\n0,5;1;0\n2;1;1\n", "x,z\n1.234,1\n", 1.234),
    ] {
        assert_eq!(rows(&like(fitted, new)?.features), [[expected, 1.0]], "{new}");
    }
    Ok(())
}

#[test]
fn remarks_in_last_columns_without_a_name_are_read_as_in_the_middle() -> Result<(), Error> {
    let filler = "5,10.1,\n".repeat(2000);
    for (last, middle) in [
        (
            "x,y,\n1,2.1,\n2,3.9,\n3,6.2,check\n4,8.0,\n".to_owned(),
            "x,,y\n1,,2.1\n2,,3.9\n3,check,6.2\n4,,8.0\n".to_owned(),
        ),
        (
            "x,y,,\n1,2.1,,\n2,3.9,,7\n3,6.2,ok,\n4,8.0,,\n".into(),
            "x,,,y\n1,,,2.1\n2,,7,3.9\n3,ok,,6.2\n4,,,8.0\n".into(),
        ),
        (
            format!("x,y,\n{filler}3,6.2,check\n"),
            format!("x,,y\n{}3,check,6.2\n", "5,,10.1\n".repeat(2000)),
        ),
    ] {
        let [last, middle] = [mixed(&last)?.numeric()?, mixed(&middle)?.numeric()?];
        assert_eq!(last.targets, middle.targets);
        assert_eq!(format!("{:?}", rows(&last.features)), format!("{:?}", rows(&middle.features)));
    }
    assert_eq!(mixed("x,y,,\n1,2.1,,\n2,3.9,,\n")?.notes(), [""; 0]);
    // A decimal comma has moved a cell into the padding.
    assert_refused(
        mixed("x,y,\n1,2,\n2,3,9,\n3,6,\n"),
        ":3: ragged row: expected 3 fields, found 4",
    );
    Ok(())
}
