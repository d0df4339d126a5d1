//! The examples on spreadsheets as they really are, and with flags that could lose data.

use crate::examples::programs::{fed, float, json, printed, read};
use crate::support::common::data_file;

const LINE: &str = "id,x,y\nA-1,1,1.5\nA-2,2,3.5\nA-3,3,5.5\n";

fn refusal(example: &str, args: &[&str], input: &str) -> String {
    let output = fed(example, args, input);
    assert_eq!(output.status.code(), Some(1), "{example} {args:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn no_output_overwrites_an_input_or_another_output() {
    let folder = tempfile::tempdir().unwrap();
    let [data, dotted, linked, other] = ["x.csv", "./x.csv", "link.csv", "w.csv"]
        .map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&data, LINE).unwrap();
    std::fs::hard_link(&data, &linked).unwrap();
    for example in ["fit", "logistic", "lasso", "factorization"] {
        for (flag, output) in [("--weights", &dotted), ("--plot", &linked)] {
            let penalty: &[&str] = if example == "fit" { &["--l2", "auto"] } else { &[] };
            let args = [&[&data, flag, output], penalty].concat();
            assert!(refusal(example, &args, "").contains("would be overwritten"));
        }
    }
    assert!(
        refusal("fit", &["--predict", &data, "--predictions", &dotted], "").contains("overwritten")
    );
    assert!(
        refusal("fit", &["--weights", &other, "--predictions", &other], "")
            .contains("another output")
    );
    assert_eq!(read(&data), LINE);
}

#[test]
fn kept_columns_lead_the_predictions_and_are_no_features() {
    let folder = tempfile::tempdir().unwrap();
    let [new, out] =
        ["new.csv", "out.csv"].map(|name| folder.path().join(name).display().to_string());
    std::fs::write(&new, "x,id\n10,007\n").unwrap();
    let flags = ["-", "--l2", "0", "--keep", "id", "--predict", &new, "--predictions", &out];
    assert_eq!(json("fit", &flags, LINE)["features"], 1);
    let prediction: f64 =
        read(&out).strip_prefix("id,prediction\n007,").unwrap().trim().parse().unwrap();
    assert!((prediction - 19.5).abs() < 1e-9);
}

#[test]
fn a_column_that_is_constant_but_for_rounding_gets_no_weight() {
    let text = "share,x,y\n0.30000000000000004,1,2\n0.3,2,3.5\n0.3,3,5.5\n0.3,4,7.5\n";
    assert_eq!(json("fit", &["-"], text)["weights"][0], 0.0);
}

#[test]
fn words_are_shortened_on_the_screen_and_inert_in_files() {
    let folder = tempfile::tempdir().unwrap();
    let weights = folder.path().join("w.csv").display().to_string();
    let rows = format!("{},1\n\"a;=1+1\",2\n\"b\u{1b}[0m\",4\n", "w".repeat(70_000));
    let flags = ["-", "--model", "linear", "--weights", &weights];
    assert!(printed("fit", &flags, &format!("word,y\n{}", rows.repeat(4))).len() < 2000);
    assert!(read(&weights).contains("word=a;'=1+1") && !read(&weights).contains('\u{1b}'));
}

#[test]
fn fit_names_what_it_cannot_do_well() {
    let wide = "1 1:1\n0 2:1\n1 99999990:1\n0 2:2\n";
    assert!(refusal("fit", &["-"], wide).contains("--max-features"));
    let lone = "x,y\n1,a\n2,a\n3,b\n4,b\n5,rare\n";
    assert!(refusal("fit", &["-", "--cv", "2"], lone).contains("`rare` has one"));
    let unrelated = "x,y\n1,0.5\n2,-0.5\n3,-0.25\n4,0.25\n5,-0.5\n6,0.5\n";
    let warning = String::from_utf8(fed("fit", &["-", "--cv", "6"], unrelated).stderr).unwrap();
    assert!(warning.contains("worse than a constant"), "{warning}");
}

#[test]
#[ignore = "needs ABLS_DATA"]
fn a_table_has_one_score_however_it_is_written() {
    let fit = |name: &str, flags: &[&str]| {
        json("fit", &[&[&*data_file(&format!("failing/{name}.csv"))], flags].concat(), "")
    };
    for name in [
        "clean",
        "percent",
        "currency",
        "minus-sign",
        "brackets",
        "trailing-minus",
        "totals",
        "near-constant",
    ] {
        assert!((float(&fit(name, &[]), "score") - 0.7957997).abs() < 1e-7, "{name}");
    }
    for (name, features, note) in
        [("dates", 4, "dates became days"), ("gaps", 3, "filled with the mean")]
    {
        let report = fit(name, &[]);
        assert!(
            report["features"] == features && report["notes"].to_string().contains(note),
            "{name}"
        );
        assert!((float(&report, "score") - 0.7958).abs() < 0.05, "{name}");
    }
}

#[cfg(unix)]
#[test]
fn an_output_that_is_a_stream_is_added_to() {
    let folder = tempfile::tempdir().unwrap();
    let log = folder.path().join("log.txt");
    for (example, flag, content) in
        [("fit", "--weights", "feature,weight\n"), ("curve", "--plot", "<svg")]
    {
        std::fs::write(&log, "earlier\n").unwrap();
        let stream = std::fs::File::options().append(true).open(&log).unwrap();
        let mut program = super::programs::command(example, &[flag, "/dev/stdout"]);
        assert!(program.stdout(stream).output().unwrap().status.success());
        let text = std::fs::read_to_string(&log).unwrap();
        assert!(text.starts_with("earlier\n") && text.contains(content), "{text}");
    }
}
