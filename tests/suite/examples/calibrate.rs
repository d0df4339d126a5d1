use super::programs::{command, fed, printed};
use std::time::Duration;

/// The table, without the line that has the count of calls.
fn table(output: &str) -> Vec<&str> {
    output.lines().filter(|line| !line.contains("calls")).collect()
}

#[test]
fn calibrate_is_killed_and_resumes() -> Result<(), std::io::Error> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("rates");
    let args = ["--steps", "10000", "--checkpoint", path.to_str().unwrap()];
    let whole = printed("calibrate", &args, "");
    assert!(whole.starts_with("converged") && !path.exists(), "{whole}");
    let uptake = whole.lines().find_map(|line| line.trim().strip_prefix("uptake")).unwrap();
    let [value, error] =
        [0, 1].map(|at| uptake.split_whitespace().nth(at).unwrap().parse::<f64>().unwrap());
    assert!((value - 1.2).abs() < 3.0 * error && error < 0.01);

    // It is killed once it has replaced its file a few times.
    let mut child = command("calibrate", &args).spawn()?;
    let (mut saves, mut last) = (0, None);
    while saves < 4 && child.try_wait()?.is_none() {
        let now = std::fs::read(&path).ok();
        saves += u32::from(now != last);
        last = now;
        std::thread::sleep(Duration::from_micros(200));
    }
    child.kill()?;
    assert!(!child.wait()?.success() && path.exists());

    // Other steps make another problem.
    let other = fed("calibrate", &[&["--steps", "10"], &args[2..]].concat(), "");
    assert!(String::from_utf8_lossy(&other.stderr).contains("another problem"));
    assert_eq!(table(&printed("calibrate", &args, "")), table(&whole));
    Ok(())
}
