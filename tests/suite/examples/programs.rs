//! How to run an example, and what each gives by default and with its main flags.

use crate::solver::paper::LOGISTIC;
use crate::support::common::*;
use serde_json::Value;
use std::io::Write;
use std::path::Path;
use std::process::{Command, Output, Stdio};

pub fn command(example: &str, args: &[&str]) -> Command {
    let test = std::env::current_exe().unwrap();
    let mut command = Command::new(test.ancestors().nth(2).unwrap().join("examples").join(example));
    command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

pub fn fed(example: &str, args: &[&str], input: &str) -> Output {
    let mut child = command(example, args)
        .spawn()
        .expect("run `cargo test` without a target, which builds the examples");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    child.wait_with_output().unwrap()
}

pub fn printed(example: &str, args: &[&str], input: &str) -> String {
    let output = fed(example, args, input);
    assert!(
        output.status.success(),
        "{example} {args:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

pub fn json(example: &str, args: &[&str], input: &str) -> Value {
    let report: Value =
        serde_json::from_str(&printed(example, &[args, &["--json"]].concat(), input)).unwrap();
    for key in [
        "rows",
        "features",
        "iterations",
        "cost_evals",
        "gradient_evals",
        "read_seconds",
        "solve_seconds",
    ] {
        assert!(report[key].is_number(), "{key}");
    }
    assert_eq!(report["converged"], true, "{example} {args:?}");
    report
}

pub fn float(report: &Value, key: &str) -> f64 {
    report[key].as_f64().unwrap()
}

pub fn weights(report: &Value) -> V {
    serde_json::from_value(report["weights"].clone()).unwrap()
}

pub fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap()
}

/// Three of four rows are positive, so the weight is ln 3 without a penalty.
const COIN: &str = "x,side\n1,tails\n1,tails\n1,tails\n1,heads\n";

#[test]
fn the_short_examples_run() {
    assert!(printed("quickstart", &[], "").contains("auto: [5.07"));
    assert!(
        printed("rosenbrock", &[], "").contains("7.21e-12 after 1000 iterations and 2754 costs")
    );
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("curve.svg");
    let curve = printed("curve", &["--plot", plot.to_str().unwrap()], "");
    // The certified weight is 699.641513, at the very edge between two roundings.
    let fitted = ["699.641", "699.642"].map(|weight| format!("final weight   {weight} ± 16.302"));
    assert!(curve.starts_with("converged") && fitted.iter().any(|row| curve.contains(row)));
    assert!(curve.contains("degrees of freedom 11"));
    // From the profile of SciPy's `least_squares`.
    assert!(curve.contains("between 668.1 and 739.4"));
    let plot = std::fs::read_to_string(plot).unwrap();
    assert_eq!([plot.matches("<circle").count(), plot.matches("<polygon").count()], [15, 1]);
    // From SciPy's L-BFGS-B.
    assert!(
        printed("bounded", &[], "")
            .contains("converged: share and rates [0.25000, 0.68964, 0.00806]")
    );
    #[cfg(feature = "serde1")]
    {
        let text = printed("checkpoint", &[], "");
        let iterations = text.split("iteration ").skip(1).flat_map(|rest| rest.split(',').next());
        let iterations = Vec::from_iter(iterations.map(|count| count.parse::<u64>().unwrap()));
        assert!(iterations[0] < iterations[1] && iterations[1] == iterations[2], "{text}");
    }
}

#[test]
fn every_solver_and_search_finds_the_logistic_optimum() {
    let ours = ["auto", "adaptive", "regular", "fixed"];
    let methods = ["lbfgs", "gd", "agd", "adagrad", "fista", "proximal"]
        .map(|solver| ours.map(|search| (solver, search)));
    for &(solver, search) in methods.as_flattened().iter().chain(&[
        ("auto", "auto"),
        ("gd", "backtracking"),
        ("lbfgs", "more-thuente"),
    ]) {
        let report = json(
            "logistic",
            &["-", "--l2", "0", "--tol", "1e-6", "--solver", solver, "--search", search],
            COIN,
        );
        assert!(distance(&weights(&report), &[3f64.ln()]) < 1e-5, "{solver} {search}");
    }
    // The slope σ(x) − ¾ is −1/12 at ln 2.
    let report = json("logistic", &["-", "--l2", "0", "--l1", &(1.0 / 12f64).to_string()], COIN);
    assert!(distance(&weights(&report), &[2f64.ln()]) < 1e-4);
}

#[test]
fn lasso_reaches_the_known_optima_with_exact_zeros() {
    for (file, lambda, optimum) in [
        ("data/iris.csv", "0.01", 1.8645394012867331),
        ("data/digits.csv.gz", "0.1", 4.954891819420515),
        ("data/wine.csv", "0.01", 12.579099703614892),
    ] {
        let report = json("lasso", &[file, "--classes", "0,1", "--lambda", lambda], "");
        assert!(
            (float(&report, "cost") / optimum - 1.0).abs() <= 1e-9 && float(&report, "gap") <= 1e-9
        );
    }
    let orthogonal = "big,small,y\n1,0,3\n0,1,0.5\n";
    assert_eq!(weights(&json("lasso", &["-", "--lambda", "1"], orthogonal)), [2.0, 0.0]);
    let text = printed("lasso", &["-", "--lambda", "1"], orthogonal);
    assert!(text.contains("big") && !text.contains("small"));
}

#[test]
fn weights_keep_their_columns_in_a_very_wide_file() {
    let report = json("lasso", &["-", "--lambda", "1"], "3 7:1\n-4 200000:1\n");
    let used = Vec::from_iter(
        weights(&report).into_iter().enumerate().filter(|(_, weight)| *weight != 0.0),
    );
    assert_eq!(
        Vec::from_iter(used.iter().map(|used| (used.0, used.1.round()))),
        [(6, 2.0), (199_999, -3.0)]
    );
}

#[test]
fn factorization_reaches_the_svd() {
    // The singular values are 5, 3 and 1.
    let ratings = "1\t2\t5\t0\n2\t7\t3\t0\n9\t1\t1\t0\n";
    for (rank, optimum) in [("1", 5.0), ("2", 0.5), ("3", 0.0)] {
        assert!(
            (float(&json("factorization", &["-", "--rank", rank, "--seed", "4"], ratings), "cost")
                - optimum)
                .abs()
                < 1e-8
        );
    }
    // From NumPy's SVD of the digits.
    assert!((float(&json("factorization", &[], ""), "cost") - 288889.5183863).abs() < 1e-4);
}

#[test]
fn mlp_fits_the_bundled_digits() {
    let report = json("mlp", &["--seed", "1"], "");
    assert!(float(&report, "train_loss") <= 1e-6 && float(&report, "test_accuracy") > 0.95);
    let table = printed("mlp", &["--compare", "--epochs", "2"], "");
    assert!(
        ["auto", "paper", "ponos", "sls", "sps", "adam"].iter().all(|name| table.contains(name))
    );
}

#[test]
fn comparing_and_logging_leave_one_json_object() {
    let report = json("logistic", &["--compare", "--log", "--max-iters", "50"], "");
    let searches =
        Vec::from_iter(report["compare"].as_array().unwrap().iter().map(|row| &row["search"]));
    assert_eq!(searches[..4], ["auto", "adaptive", "backtracking", "more-thuente"]);
}

#[test]
fn a_comparison_explains_its_names_and_its_unfinished_rows() {
    let text = printed("logistic", &["--compare", "--max-iters", "50"], "");
    assert!(text.contains("adaptive      Adaptive backtracking as the paper has it"), "{text}");
    assert!(text.contains("gd with backtracking: too slow to finish in 50 iterations"), "{text}");
    assert!(text.find("| solver").unwrap() < text.find("| feature").unwrap());
}

#[test]
fn compare_solves_every_row_and_the_swap_beats_more_thuente() {
    let text = printed("compare", &[], "");
    assert_eq!(text.matches("| solved ").count(), 8, "{text}");
    let totals = Vec::from_iter(
        text.lines().filter_map(|line| line.split('|').nth(6)?.trim().parse::<u64>().ok()),
    );
    assert_eq!(totals.len(), 8);
    for in_one_solver in totals.chunks(4) {
        assert!(in_one_solver[3] < in_one_solver[0], "{text}");
    }
    let in_manual = |row: &str| include_str!("../../../docs/examples.md").contains(row);
    assert!(text.lines().filter(|line| line.starts_with('|')).all(in_manual), "{text}");

    let with_id = "id,x,side\n1,1,tails\n2,2,heads\n3,3,tails\n4,4,heads\n";
    assert!(printed("compare", &["-", "--drop", "id"], with_id).contains("4 rows x 1 features"));
    let cut_short = printed("compare", &["-", "--max-evaluations", "3"], COIN);
    assert!(cut_short.contains("too slow for --max-evaluations"), "{cut_short}");
}

#[test]
fn names_stay_text_and_files_are_whole() {
    let folder = tempfile::tempdir().unwrap();
    let [weights, plot, nowhere] =
        ["w.csv", "p.svg", "no/w.csv"].map(|name| folder.path().join(name).display().to_string());
    let input = "\"=SUM(A1,A2)\",<b>\u{1b},y\n1,0,3\n0,1,5\n";
    let text = printed("lasso", &["-", "--weights", &weights, "--plot", &plot], input);
    assert!(read(&weights).contains("\"'=SUM(A1,A2)\",2.9") && !text.contains('\u{1b}'));
    assert!(read(&plot).trim_end().ends_with("</svg>"));

    let output = fed("lasso", &["-", "--weights", &nowhere], input);
    assert!(
        output.status.code() == Some(1) && String::from_utf8_lossy(&output.stdout).contains("cost")
    );
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 2);
}

#[test]
fn a_bad_file_gives_its_line_and_status_1() {
    for (example, input) in [
        ("logistic", "1 1:2\n0 1:x\n"),
        ("lasso", "1 1:2\n0 99999999999:1\n"),
        ("factorization", "1\t1\t5\n1\t1\t4\n"),
    ] {
        let output = fed(example, &["-", "--json"], input);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(1), 0));
        assert!(String::from_utf8_lossy(&output.stderr).contains(":2: "), "{example}");
    }
}

#[test]
fn a_closed_pipe_is_not_an_error() {
    for args in [&[][..], &["--json"]] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = command("logistic", args).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty());
    }
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn logistic_reaches_the_known_optima() {
    for (file, _, optimum) in LOGISTIC {
        let report = json("logistic", &[&data_file(file)], "");
        assert!((-1e-13..1e-9).contains(&(float(&report, "cost") - optimum)), "{file}");
        assert!(float(&report, "gradient_evals") < 120.0, "{file}");
    }
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn logistic_ends_without_a_penalty_though_some_weights_have_no_bound() {
    for (file, _, penalised) in LOGISTIC {
        let report = json("logistic", &[&data_file(file), "--l2", "0"], "");
        assert!(report["converged"] == true && float(&report, "cost") < penalised, "{file}");
    }
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn auto_is_the_best_method_on_a_network_that_cannot_fit_its_data() {
    let flags = [&data_file(""), "--hidden", "32", "--epochs", "10", "--compare", "--json"];
    let auto: Value = serde_json::from_str(&printed("mlp", &flags, "")).unwrap();
    for other in auto["compare"].as_array().unwrap() {
        assert!(float(&auto, "train_loss") < 0.9 * float(other, "train_loss"), "{other}");
        assert!(float(&auto, "test_accuracy") > float(other, "test_accuracy") - 0.002, "{other}");
        // A condition that only ever loosens lets the loss climb from 0.3 to above 2.
        assert!(other["solver"] != "ponos" || float(other, "train_loss") < 0.2);
    }
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn mlp_learns_mnist() {
    let report = json("mlp", &[&data_file(""), "--epochs", "3", "--target-cost", "0.4"], "");
    assert!(report["rows"] == 60_000 && float(&report, "test_accuracy") > 0.85);
}

#[test]
fn pinn_solves_its_equation_better_than_argmins_solvers() {
    let folder = tempfile::tempdir().unwrap();
    let plot = folder.path().join("loss.svg");
    let table =
        printed("pinn", &["--max-evaluations", "2000", "--plot", plot.to_str().unwrap()], "");
    let error_of = |solver: &str| -> f64 {
        let row = table.lines().find(|line| line.contains(solver)).unwrap();
        row.split('|').nth(4).unwrap().trim().parse().unwrap()
    };
    assert!(
        error_of("QuasiNewton") < error_of("'s BFGS").min(error_of("LBFGS")).min(1e-4),
        "{table}"
    );
    assert!(std::fs::read_to_string(plot).unwrap().contains("argmin"));
}

#[cfg(unix)]
#[test]
fn an_output_may_be_a_socket_or_a_link_to_no_file_yet() -> std::io::Result<()> {
    use std::io::read_to_string;
    use std::os::unix::net::{UnixListener, UnixStream};
    let folder = tempfile::tempdir()?;
    let [link, file, named] = ["link", "file", "socket"].map(|name| folder.path().join(name));
    std::os::unix::fs::symlink("file", &link)?;
    printed("logistic", &["-", "--weights", link.to_str().unwrap()], COIN);
    assert!(link.is_symlink() && read(&file).starts_with("feature,weight"));

    let listener = UnixListener::bind(&named)?;
    printed("logistic", &["-", "--weights", named.to_str().unwrap()], COIN);
    assert_eq!(read_to_string(listener.accept()?.0)?, read(&file));

    let (ours, theirs) = UnixStream::pair()?;
    let status = command("logistic", &["--weights", "/dev/stdout"])
        .stdout(std::os::fd::OwnedFd::from(theirs))
        .status()?;
    assert!(status.success() && read_to_string(ours)?.contains("feature,weight"));
    Ok(())
}
