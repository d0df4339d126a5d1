//! The examples on tables as people bring them.

use crate::examples::programs::{fed, float, json, printed, read, weights};
use crate::support::common::{data_file, distance};

fn everyday(name: &str) -> String {
    data_file(&format!("everyday/{name}.gz"))
}

fn said(example: &str, args: &[&str], input: &str) -> String {
    String::from_utf8(fed(example, args, input).stderr).unwrap()
}

#[test]
fn fit_chooses_the_model_and_says_so() {
    let wine = json("fit", &["--cv", "3"], "");
    assert!(
        wine["model"] == "multinomial"
            && wine["score"] == 1.0
            && float(&wine["cv"], "score") > 0.95
    );
    assert_eq!(
        [&wine["weights"], &wine["weights"][0], &wine["intercept"]]
            .map(|list| list.as_array().unwrap().len()),
        [3, 13, 3]
    );
    assert!(
        printed("fit", &[], "").contains("--model linear")
            && printed("fit", &[], "").lines().count() <= 24
    );
    assert_eq!(json("fit", &["--model", "linear"], "")["model"], "linear");

    let line = json("fit", &["-", "--l2", "0"], "year,y\n2020,1.5\n2021,3.5\n2022,5.5\n");
    assert!(
        distance(&weights(&line), &[2.0]) < 1e-12
            && (float(&line, "intercept") + 4038.5).abs() < 1e-8
    );
    assert!(line["names"][0] == "year" && line["baseline"] == 0.0);
    assert!(said("fit", &["-", "--l2", "0"], "x,y\n1,a\n2,a\n3,b\n4,b\n").contains("separable"));
    assert!(said("fit", &["--l1", "auto", "--l2", "auto"], "").contains("only one"));
}

#[test]
fn mlp_warns_when_it_stops_short() {
    assert!(said("mlp", &["--epochs", "1"], "").contains("warning: not converged"));
}

#[test]
fn fit_predicts_and_its_words_stay_text() {
    let folder = tempfile::tempdir().unwrap();
    let [new, predictions, plot, weights] = ["new", "p.csv", "p.svg", "w.csv"]
        .map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&new, "x,z\n-5,1\n50,1\n").unwrap();
    let input = "x,<y>\n".to_owned() + &"1,=a()\n2,=a()\n3,-1\n4,-1\n".repeat(5);
    let flags = [
        "-",
        "--l2",
        "auto",
        "--predict",
        &new,
        "--predictions",
        &predictions,
        "--plot",
        &plot,
        "--weights",
        &weights,
    ];
    assert!(printed("fit", &flags, &input).contains("2 new rows: no labels"));
    let predictions = read(predictions);
    let rows = Vec::from_iter(predictions.lines().map(|line| Vec::from_iter(line.split(','))));
    assert_eq!(
        [&rows[0][..], &rows[1][..1], &rows[2][..1]].concat(),
        ["prediction", "p(-1)", "p(=a())", "'=a()", "-1"]
    );
    assert!(
        rows[1][2].parse::<f64>().unwrap() > 0.99
            && read(plot).contains("&lt;y&gt;")
            && read(weights).contains("\n(intercept),")
    );
}

#[test]
fn a_model_without_an_intercept_says_when_it_is_useless() {
    let text = printed("logistic", &["-"], "age,sick\n50,no\n51,no\n52,no\n60,yes\n");
    assert!(
        text.contains("label `sick`") && text.contains("accuracy 75.0 %") && text.contains("`fit`")
    );
    assert!(
        printed("lasso", &[], "").contains("R² 0.8")
            && !printed("lasso", &[], "").contains("`fit`")
    );
}

#[test]
fn the_papers_search_is_compared_from_the_papers_first_trial() {
    let report = json("logistic", &["--compare", "--solver", "agd"], "");
    let [adaptive, regular] = [1, 2].map(|row| float(&report["compare"][row], "cost_evals"));
    assert!(adaptive < 0.8 * regular, "{adaptive} {regular}");
}

/// The references are scikit-learn's `StandardScaler` with `LogisticRegression()` or `Ridge()`.
#[test]
#[ignore = "needs ABLS_DATA"]
fn fit_scores_as_scikit_learn_does() {
    for (file, label, reference) in [
        ("admissions.csv", "admit", 0.708),
        ("pima.csv", "9", 0.784),
        ("wdbc.csv", "diagnosis", 0.988),
        ("mammography.csv", "7", 0.984),
        ("titanic.csv", "Survived", 0.800),
        ("prostate.tsv", "lpsa", 0.663),
    ] {
        assert!(
            (float(&json("fit", &[&everyday(file), "--label", label], ""), "score") - reference)
                .abs()
                < 1e-3,
            "{file}"
        );
    }
    assert!((float(&json("fit", &[&everyday("breast-cancer")], ""), "score") - 0.971).abs() < 1e-3);
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn ill_conditioned_files_get_their_right_outcomes() {
    for (example, file, flag, optimum) in [
        ("lasso", "unix-time.csv", "--lambda", 0.905526677),
        ("lasso", "near-duplicate.csv", "--lambda", 41.4583259),
        ("logistic", "unix-time-classes.csv", "--l2", 0.382443006),
        ("fit", "unix-time.csv", "--l2", 0.905526677 / 200.0),
        ("fit", "unix-time-classes.csv", "--l2", 0.382443006),
    ] {
        assert!(
            (float(&json(example, &[&everyday(file), flag, "0"], ""), "cost") / optimum - 1.0)
                .abs()
                < 3e-9,
            "{example} {file}"
        );
    }
    for (file, separable) in
        [("separable.csv", true), ("quasi-separable.csv", true), ("pima.csv", false)]
    {
        assert_eq!(
            said("logistic", &[&everyday(file), "--l2", "0"], "").contains("separable"),
            separable,
            "{file}"
        );
    }
    assert!(float(&json("lasso", &[&everyday("polynomial.csv")], ""), "cost") < 0.1285);
    // One of its four rows is 0, and the others are fitted exactly.
    assert!(
        (float(&json("logistic", &[&everyday("huge.csv"), "--l2", "1"], ""), "cost")
            - 2f64.ln() / 4.0)
            .abs()
            < 1e-9
    );
}
