//! The program under `mpirun`, on this machine alone.

use argmin::core::Executor;
use argmin_abls::data::{Reader, Source};
use argmin_abls::{WorkingSet, ndarray::Array1, prox::L1, zoo::Logistic};
use serde_json::Value;
use std::process::{Command, Output};
use tempfile::TempDir;

/// Index 0 is only in the first ten rows and index 9 in the next ten. Rows 20 to 29 have one class.
fn rows() -> Vec<String> {
    let row = |row: usize| {
        let value = |index: usize| ((row * row + 7 * index * row + index) as f64).sin();
        let indices =
            (0..10).filter(|&index| (index != 0 || row < 10) && (index != 9 || row / 10 == 1));
        let label = if row / 10 == 2 || value(1) + value(2) > value(11) { 10 } else { 9 };
        indices.fold(label.to_string(), |line, index| format!("{line} {index}:{}", value(index)))
            + "\n"
    };
    (0..100).map(row).collect()
}

fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let rows = rows();
    for (name, range) in
        [("all", 0..100), ("a", 0..10), ("b", 10..20), ("c", 20..30), ("d", 30..100)]
    {
        std::fs::write(folder.path().join(name), rows[range].concat()).unwrap();
    }
    folder
}

/// `mpirun` ends a job that hangs, which then fails its test.
fn mpirun(folder: &TempDir, programs: &[(usize, &str)]) -> Output {
    let mut command = Command::new("mpirun");
    command
        .current_dir(folder)
        .args("--oversubscribe --timeout 60 --mca btl self,vader".split(' '));
    command
        .envs(["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"].map(|name| (name, "1")));
    command.env("OMPI_MCA_orte_tmpdir_base", folder.path());
    for (at, (ranks, args)) in programs.iter().enumerate() {
        command.args((at > 0).then_some(":")).args([
            "-n",
            &ranks.to_string(),
            env!("CARGO_BIN_EXE_distributed"),
            "--json",
        ]);
        command.args(args.split(' '));
    }
    command.output().unwrap()
}

fn report(folder: &TempDir, programs: &[(usize, &str)]) -> Value {
    let output = mpirun(folder, programs);
    assert!(output.status.success(), "{programs:?}: {}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn any_division_reaches_the_optimum_of_the_whole_file() {
    let folder = folder();
    let whole = Reader::new()
        .table(Source::path(folder.path().join("all")))
        .unwrap()
        .two_classes(None)
        .unwrap();
    let problem = Logistic::new(whole.features, &whole.targets).unwrap().with_papers_l2().unwrap();
    for (ranks, shards, l1) in [
        (1, "all", 0.0),
        (3, "all", 0.0),
        (1, "d c b a", 0.0),
        (3, "c a b d", 0.0),
        (3, "a b c d", 0.02),
    ] {
        let newton = Executor::new(problem.clone(), WorkingSet::auto(L1::new(l1).unwrap()));
        let optimum = newton.configure(|state| state.param(Array1::zeros(10))).run().unwrap().state;
        let report = report(&folder, &[(ranks, &format!("{shards} --l1 {l1}"))]);
        let number = |key: &str| report[key].as_f64().unwrap();
        assert!(
            report["converged"] == true && report["classes"][1] == "10" && report["rows"] == 100,
            "{report}"
        );
        assert!(
            (number("cost") - optimum.best_cost).abs() < 1e-9 && number("gap") <= 1e-9,
            "{report}"
        );
        assert!(
            (number("l2") / problem.l2() - 1.0).abs() < 1e-10
                && number("rounds") <= number("cost_evals") + 1.0
        );
        let weights: Vec<f64> = serde_json::from_value(report["weights"].clone()).unwrap();
        assert!(
            (Array1::from(weights) - optimum.best_param.unwrap())
                .iter()
                .all(|error| error.abs() < 1e-2)
        );
    }
}

#[test]
fn an_error_on_one_rank_ends_all() {
    let folder = folder();
    for (name, text) in [("bad", "9 1:2\n10 1:x\n"), ("third", "7 1:2\n"), ("table", "x,y\n1,9\n")]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    for (args, message) in [
        ("a bad d", "bad:2: `x` is not a number"),
        ("a d absent", "absent: "),
        ("a d third", "third: \"7\" is a third class"),
        ("a table", "are not those of"),
        ("c", "only one class"),
        ("all --checkpoint no/folder", "the checkpoint no/folder"),
    ] {
        let output = mpirun(&folder, &[(3, args)]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && output.stdout.is_empty() && said.contains(message),
            "{args}: {said}"
        );
    }
}

#[test]
fn ranks_stop_together_and_resume_where_they_were() {
    let folder = folder();
    let unbroken = report(&folder, &[(3, "a b c d --l2 1e-4")]);
    let saved = "a b c d --l2 1e-4 --checkpoint saved";
    let capped = report(&folder, &[(3, &format!("{saved} --max-iters 2"))]);
    // Only the last rank's time is up.
    let stopped = report(&folder, &[(2, saved), (1, &format!("{saved} --timeout 0"))]);
    assert!(
        capped["iterations"] == 2 && stopped["iterations"] == 3 && stopped["converged"] == false
    );

    let resumed = report(&folder, &[(3, saved)]);
    for key in ["weights", "iterations", "cost_evals", "converged"] {
        assert_eq!(resumed[key], unbroken[key], "{key}");
    }
    assert!(resumed["rounds"].as_u64() < unbroken["rounds"].as_u64());
    let other = mpirun(&folder, &[(3, "a b c --l2 1e-4 --checkpoint saved")]);
    assert!(String::from_utf8_lossy(&other.stderr).contains("it is for 100 x 10"));

    // The same rows may be divided otherwise, but not one label may differ.
    assert_eq!(report(&folder, &[(1, "all --l2 1e-4 --checkpoint saved")])["converged"], true);
    let mut changed = rows();
    changed[25] = changed[25].replacen("10", "9", 1);
    std::fs::write(folder.path().join("changed"), changed.concat()).unwrap();
    let other = mpirun(&folder, &[(2, "changed --l2 1e-4 --checkpoint saved")]);
    assert!(!other.status.success());
    assert!(String::from_utf8_lossy(&other.stderr).contains("it is for other data"));
}

#[test]
fn a_wide_model_is_summed_and_resumed_in_pieces() {
    let folder = folder();
    for (name, index) in [("narrow", 11), ("wide", 600_000)] {
        std::fs::write(folder.path().join(name), format!("9 {index}:1\n10 {index}:-2\n")).unwrap();
    }
    let narrow = report(&folder, &[(2, "all narrow --l2 0.1")]);
    report(&folder, &[(2, "all wide --l2 0.1 --checkpoint saved --max-iters 2")]);
    let wide = report(&folder, &[(2, "all wide --l2 0.1 --checkpoint saved")]);
    let difference =
        |wide: &Value, narrow: &Value| wide.as_f64().unwrap() - narrow.as_f64().unwrap();
    assert!(difference(&wide["cost"], &narrow["cost"]).abs() < 1e-8);
    assert!(difference(&wide["weights"][600_000], &narrow["weights"][11]).abs() < 1e-3);
}
