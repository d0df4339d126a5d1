//! Cells as spreadsheets show them: numbers in other spellings, dates, gaps, and rows of totals.

use crate::mixed::{like, mixed};
use crate::*;
use argmin_abls::data::DateOrder;

/// A table whose first column has these `cells`.
fn with_column(cells: &[&str]) -> String {
    let rows = cells.iter().enumerate().map(|(row, cell)| format!("\"{cell}\",{}\n", row % 2));
    "x,y\n".to_owned() + &String::from_iter(rows)
}

fn column(reader: &Reader, cells: &[&str]) -> Result<Vec<f64>, Error> {
    Ok(rows(reader.table(source(with_column(cells)))?.features()).concat())
}

#[test]
fn numbers_are_read_in_any_spelling_with_a_note() -> Result<(), Error> {
    for (cells, expected) in [
        (["10.7%", "-2 %", "0%"], [10.7, -2.0, 0.0]),
        (["$1,200.50", "-$3", "($4)"], [1200.5, -3.0, -4.0]),
        (["$1,200", "$3", "$-4"], [1200.0, 3.0, -4.0]),
        (["1,5 €", "2 €", "−3,25 €"], [1.5, 2.0, -3.25]),
        (["−1.3", "2", "1e−2"], [-1.3, 2.0, 0.01]),
        (["(1.3)", "2", "(4)"], [-1.3, 2.0, -4.0]),
        (["1.3-", "2", "4-"], [-1.3, 2.0, -4.0]),
    ] {
        for reader in [Reader::new(), Reader::new().mixed(true)] {
            assert_eq!(column(&reader, &cells)?, expected);
        }
        assert!(
            mixed(&with_column(&cells))?.notes()[0].starts_with("read as numbers"),
            "{cells:?}"
        );
    }
    assert_eq!(mixed("x,y\n1,5%\n2,7.5%\n3,-1%\n")?.numeric()?.targets, [5.0, 7.5, -1.0]);
    let libsvm = table("−1 1:−2.5\n1 1:3\n")?.numeric()?;
    assert_eq!(
        (rows(&libsvm.features).concat(), libsvm.targets),
        (vec![-2.5, 3.0], vec![-1.0, 1.0])
    );
    Ok(())
}

#[test]
fn a_column_has_one_unit() {
    assert_refused(
        mixed(&with_column(&["10%", "0.2", "30%"])),
        ":3: this number lacks the unit of `10%`",
    );
    assert_refused(
        mixed(&with_column(&["$1", "$2", "€3"])),
        ":4: this number lacks the unit of `$1`",
    );
}

#[test]
fn dates_are_days_since_1970() -> Result<(), Error> {
    // `date -u -d 2024-03-04 +%s` is 86,400 times 19,786.
    for cells in [
        ["2024-03-04", "2024-03-14 12:00"],
        ["04/03/2024", "14/03/2024 12:00:00"],
        ["3/4/24", "3/14/24 12:00 PM"],
        ["04.03.2024", "14.03.2024 12:00"],
        ["4 Mar 2024", "March 14, 2024 12:00"],
        ["2024-03-04T01:00:00+01:00", "2024-03-14T12:00:00Z"],
    ] {
        assert_eq!(column(&Reader::new().mixed(true), &cells)?, [19_786.0, 19_796.5], "{cells:?}");
    }
    let open = ["03/04/2024", "04/04/2024"];
    assert_refused(
        mixed(&with_column(&open)),
        ":2: `03/04/2024` is ambiguous, in the column `x`; pass --date-order",
    );
    assert_eq!(
        column(&Reader::new().date_order(DateOrder::MonthFirst), &open)?,
        [19_786.0, 19_817.0]
    );
    assert_eq!(
        column(&Reader::new().date_order(DateOrder::DayFirst), &open)?,
        [19_816.0, 19_817.0]
    );
    assert_refused(
        mixed(&with_column(&["13/04/2024", "04/13/2024"])),
        ":3: `04/13/2024` is not a date",
    );

    let as_words = Reader::new().categorical("x").table(source(with_column(&open)))?.numeric()?;
    assert_eq!(names(&as_words), ["x=03/04/2024", "x=04/04/2024"]);
    Ok(())
}

#[test]
fn marks_of_a_gap_are_gaps_among_numbers_and_words_among_words() -> Result<(), Error> {
    let is_gap = |reader: Reader, mark: &str| {
        Ok::<_, Error>(column(&reader, &["1", "2", mark, "4"])?[2].is_nan())
    };
    for mark in ["None", "-", "null", "\\N"] {
        assert!(is_gap(Reader::new().mixed(true), mark)?, "{mark}");
    }
    assert!(
        is_gap(Reader::new().missing("-999"), "-999")?
            && is_gap(Reader::new().missing("tbd"), "tbd")?
    );
    let words = mixed(&with_column(&["None", "Some", "None", "Some"]))?.numeric()?;
    assert_eq!(names(&words), ["x=None", "x=Some"]);
    Ok(())
}

#[test]
fn new_rows_may_spell_a_column_otherwise() -> Result<(), Error> {
    let new = like(&with_column(&["TRUE", "FALSE", "TRUE", "false"]), "x\nTrue\nFalse\n")?;
    assert_eq!((rows(&new.features), new.notes.len()), (vec![vec![0.0, 1.0], vec![1.0, 0.0]], 0));

    let new = like(&with_column(&["10%", "20%"]), "x\n0.15\n")?;
    assert!(rows(&new.features) == [[0.15]] && new.notes[0].contains("no unit here, and % there"));
    assert_eq!(rows(&like(&with_column(&["-1", "2"]), "x,y\n(3),1\n")?.features), [[-3.0]]);

    // The fitted file has shown the order of its dates.
    let dates = with_column(&["14/03/2024", "15/03/2024"]);
    for new in ["x,y\n04/03/2024,1\n", "x,y\n2024-03-04,1\n"] {
        assert_eq!(rows(&like(&dates, new)?.features), [[19_786.0]]);
    }
    let unscored = like("x,y\n1,>50K\n2,<=50K\n", "x,y\n1,>50K.\n")?;
    assert!(unscored.notes[0].contains("first `>50K.`; the classes are `<=50K`, `>50K`"));
    Ok(())
}

#[test]
fn rows_of_totals_are_left_out_with_a_note() -> Result<(), Error> {
    let body = "a,1,10\nb,2,30\nc,3,20\nd,4,50\ne,5,40\n";
    for (text, line) in [
        (format!("{body}Total,15,150\n"), 7),
        (format!("{body},15,150\n"), 7),
        (format!("{body}Average,3,30\n"), 7),
        (format!("Grand total,15,150\n{body}"), 2),
    ] {
        let dataset = mixed(&format!("shop,x,y\n{text}"))?;
        assert_eq!(
            dataset.notes()[0],
            format!("left out as totals of the other rows: line {line}")
        );
        assert_eq!(dataset.numeric()?.targets, [10.0, 30.0, 20.0, 50.0, 40.0]);
    }
    // A company of that name, whose numbers are no sums.
    assert_eq!(mixed(&format!("shop,x,y\n{body}Total,6,70\n"))?.numeric()?.targets.len(), 6);
    Ok(())
}

#[test]
fn headers_are_kept_whole_and_a_second_one_is_named() -> Result<(), Error> {
    assert_eq!(names(&mixed("# of rooms,price\n1,2.5\n2,3.5\n")?.numeric()?), ["# of rooms"]);
    assert_refused(
        mixed("size,price\nm2,EUR\n1,2.5\n2,3.5\n3,5\n"),
        ":2: this looks like a second header",
    );
    Ok(())
}

#[test]
fn kept_cells_stay_with_their_rows() -> Result<(), Error> {
    let text = "id,x,y\n007,1,a\n008,2,\n009,3,c\n010,4,b\n";
    let dataset = Reader::new().mixed(true).keep("id").table(source(text))?;
    let samples = dataset.two_classes(Some(("a", "b")))?;
    assert_eq!(names(&samples), ["x"]);
    assert_eq!([samples.kept.row(0), samples.kept.row(1)].concat(), ["007", "010"]);
    Ok(())
}

#[test]
fn a_number_that_marks_a_gap_counts_in_any_spelling() -> Result<(), Error> {
    let reader = Reader::new().missing("-200").missing("unknown");
    for (usual, gap) in [("2.5", "-200.0"), ("2,5", "-200,00"), ("2.5", "−200"), ("2.5", "-2e2")]
    {
        let values = column(&reader, &[usual, gap, "200"])?;
        assert!(values[0] == 2.5 && values[1].is_nan() && values[2] == 200.0, "{gap}");
    }
    let dataset = reader.table(source("x;y\n1;2,1\n2;-200,0\n3;6,2\n4;9\n"))?;
    assert!(dataset.notes().contains(&"no cell matches --missing: `unknown`".to_owned()));
    assert_eq!(dataset.numeric()?.targets, [2.1, 6.2, 9.0]);
    Ok(())
}

#[test]
fn a_row_that_is_only_called_average_is_kept() -> Result<(), Error> {
    let cars = "condition,year,price\ngood,2019,10\npoor,2021,7\naverage,2020,30\n";
    assert_eq!(mixed(cars)?.numeric()?.targets, [10.0, 7.0, 30.0]);
    let grades = "grade,price\ngood,9\npoor,7\naverage,8\naverage,3\naverage,12\ngood,4\npoor,1\n";
    assert_eq!(mixed(grades)?.numeric()?.targets.len(), 7);

    let rated = "grade,a,b\naverage,9,1\naverage,2,8\ngood,4,4\naverage,1,2\nTotal,16,15\n";
    assert_eq!(mixed(rated)?.numeric()?.targets, [1.0, 8.0, 4.0, 2.0]);

    let sums = "item,a,b\nnuts,1,10\nbolts,2,7\nnuts,4,3\nTotal,7,20\n";
    assert_eq!(mixed(sums)?.numeric()?.targets.len(), 3);
    let reader = Reader::new().mixed(true).keep_totals(true);
    assert_eq!(reader.table(source(sums))?.numeric()?.targets.len(), 4);
    Ok(())
}

#[test]
fn an_offset_from_utc_is_read_only_where_it_can_be_one() -> Result<(), Error> {
    let hours = |time: &str| column(&Reader::new(), &[&format!("1970-01-01{time}"), "1970-01-02"]);
    for (time, expected) in [
        (" 12:00:00+00", 12.0),
        (" 12:00:00-03", 15.0),
        (" 12:00:00.0+0530", 6.5),
        (" 12:00-05:00", 17.0),
        ("T09:00-11:00", 20.0),
    ] {
        assert!((24.0 * hours(time)?[0] - expected).abs() < 1e-9, "{time}");
    }
    for time in [" 09:00-17:00", " 09:00-11:00", " 12:00+01:00 or so", " 12:00+1", " 12:00+01:75"] {
        assert!(hours(time).is_err(), "{time}");
    }
    let western = column(&Reader::new(), &["1970-01-01 01:00-05:00", "1970-01-01 07:00-05:00"])?;
    assert_eq!(western, [0.25, 0.5]);
    Ok(())
}

#[test]
fn the_header_of_a_joined_file_is_left_out_with_a_note() -> Result<(), Error> {
    for reader in [Reader::new(), Reader::new().mixed(true)] {
        let dataset = reader.table(source("x,y\n1,2\n2,3\n\u{feff}x,y\n3,5\nx,y\n4,6\n"))?;
        assert_eq!(dataset.notes(), ["left out as the header again: line 4, line 6"]);
        assert_eq!(dataset.numeric()?.targets, [2.0, 3.0, 5.0, 6.0]);
        let refusal = reader.table(source("x,y\ns,m\n1,2\n2,3\n3,5\n")).unwrap_err().to_string();
        assert!(
            refusal.contains("row of units") && refusal.contains("gives the names"),
            "{refusal}"
        );
    }
    Ok(())
}

#[test]
fn an_accent_is_the_same_in_both_of_its_forms() -> Result<(), Error> {
    let file = "drink,y\ncaf\u{e9},1\ncafe\u{301},2\ntea,3\ntea,4\n";
    assert_eq!(names(&mixed(file)?.numeric()?), ["drink=caf\u{e9}", "drink=tea"]);
    let classes = table("x,y\n1,caf\u{e9}\n2,cafe\u{301}\n3,tea\n")?;
    assert_eq!(classes.two_classes(Some(("cafe\u{301}", "tea")))?.targets, [-1.0, -1.0, 1.0]);
    Ok(())
}
