//! The example `paper`, run as a program.

use crate::examples::programs::{fed, printed, read};
use crate::support::common::data_file;
use std::collections::HashMap;
use std::fmt::Write;
use std::path::Path;

/// The rows of an experiment's table, each by the names of its columns.
fn table(experiment: &str, data: &Path, flags: &[&str]) -> Vec<HashMap<String, String>> {
    let out = tempfile::tempdir().unwrap();
    let places =
        [experiment, "--data", data.to_str().unwrap(), "--out", out.path().to_str().unwrap()];
    printed("paper", &[&places, flags].concat(), "");
    let mut file = csv::Reader::from_path(out.path().join(format!("{experiment}.csv"))).unwrap();
    file.deserialize().map(Result::unwrap).collect()
}

fn gradients(rows: &[HashMap<String, String>], search: &str) -> f64 {
    let row = rows.iter().find(|row| row["search"] == search).unwrap();
    row["gradients"].trim_start_matches('>').parse().unwrap()
}

#[test]
fn it_marks_capped_runs_and_names_what_it_lacks() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().to_str().unwrap();
    let text = printed(
        "paper",
        &["--only", "rosenbrock,iris,w1a", "--max-iters", "715", "--out", out],
        "",
    );
    assert!(text.contains("of 4: iteration cap") && text.contains("`w1a`: www."));
    assert!(read(folder.path().join("lasso.csv")).contains(",>"));
    assert!(read(folder.path().join("rosenbrock.svg")).contains("regular"));
}

#[test]
fn gradient_descent_on_rosenbrock_takes_the_papers_costs() {
    let rows = table("rosenbrock", Path::new("."), &[]);
    let published =
        rows.iter().filter(|row| row["solver"] == "gd" && !row["paper's costs"].is_empty());
    assert_eq!(Vec::from_iter(published.map(|row| &*row["costs"])), ["2754", "4992"]);
}

#[test]
fn the_worked_examples_end_where_the_papers_do() {
    let rows = table("examples", Path::new("."), &[]);
    assert_eq!(rows.len(), 5);
    for row in rows {
        assert_eq!(row["x"], row["paper's x"]);
    }
}

#[test]
fn sparco_is_generated_and_comes_near_the_papers_counts() {
    let rows = table("lasso", Path::new("."), &["--only", "sparco3"]);
    for (search, published) in
        [("adaptive", 251.0), ("regular 0.50", 266.25), ("regular 0.33", 276.75)]
    {
        assert!((gradients(&rows, search) / published - 1.0).abs() < 0.05, "{search}");
    }
}

#[test]
fn a_file_of_another_shape_is_refused_by_name() {
    for (experiment, set, file, content) in [
        ("logistic", "protein", "protein", "0 1:1 357:1\n1 2:1\n2 3:1\n"),
        ("logistic", "protein", "bio_train.dat", "1\t1\t0\t0.5\n1\t2\t1\t0.7\n"),
        ("logistic", "covtype", "covtype.libsvm.binary", "1 1:1\n2 54:1\n"),
        ("lasso", "spear3", "spear3.csv", "0.5,1.5\n0.25,2.5\n"),
        ("factorization", "movielens-10", "u.data", "1\t1\t5\t0\n"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join(file), content).unwrap();
        let place = folder.path().to_str().unwrap();
        let output =
            fed("paper", &[experiment, "--only", set, "--data", place, "--out", place], "");
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            message.contains(&format!("{file} has "))
                && message.contains("the paper's data set has"),
            "{message}"
        );
    }
}

#[test]
fn the_sets_that_cannot_be_shipped_are_read_in_their_own_layouts() {
    let (mut bio_train, mut covtype) = (String::new(), String::new());
    let features = (0..7)
        .map(|kind| String::from_iter((0..74).map(|at| format!("\t{}", (kind * at) % 5 - 2))));
    let features = Vec::from_iter(features);
    for row in 0..145_751 {
        let (block, label) = (row / 1000, u8::from(row % 3 == 0));
        writeln!(bio_train, "{block}\t{row}\t{label}{}", features[row % 7]).unwrap();
    }
    for row in 0..581_012 {
        writeln!(covtype, "{} {}:1", 1 + u8::from(row % 5 == 0), 1 + row % 54).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("bio_train.dat"), bio_train).unwrap();
    std::fs::write(folder.path().join("covtype.libsvm.binary.scale"), covtype).unwrap();

    let flags =
        ["--only", "protein,covtype", "--solver", "agd", "--rho", "0.5", "--max-iters", "2"];
    let rows =
        table("logistic", folder.path(), &[&flags[..], &["--first-trial", "memoryless"]].concat());
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["data"])), ["protein", "covtype"]);
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn an_iteration_cap_gives_the_papers_figure_for_gd_on_w1a() {
    let flags = ["--only", "w1a", "--solver", "gd", "--rho", "0.2", "--first-trial", "memoryless"];
    let rows = table(
        "logistic",
        Path::new(&data_file("")),
        &[&flags[..], &["--max-iters", "10000"]].concat(),
    );
    assert_eq!(gradients(&rows, "regular 0.20"), 3139.0);
}
