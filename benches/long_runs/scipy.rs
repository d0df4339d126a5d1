//! SciPy's `minimize` in a child process, which asks for each evaluation over its standard output.

use crate::Judge;
use argmin::core::Error;
use std::io::{Read, Write};
use std::process::{Command, Stdio};

const SCRIPT: &str = include_str!("../peers/scipy_child.py");

/// Whether the `method` says that it has converged. It has no tolerances if it `is_endless`.
pub fn minimize(method: &str, judge: &Judge, is_endless: bool) -> Result<bool, Error> {
    let start = &judge.long.start;
    let settings = [start.len().to_string(), judge.long.limit.to_string(), is_endless.to_string()];
    let mut child = Command::new(std::env::var_os("PYTHON").unwrap_or("python3".into()))
        .args(["-c", SCRIPT, method])
        .args(settings)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()?;
    let (mut input, mut output) = child.stdin.take().zip(child.stdout.take()).expect("two pipes");
    let (mut answer, mut request) = (start.clone(), vec![0; 8 * start.len()]);
    loop {
        input.write_all(&Vec::from_iter(answer.iter().flat_map(|value| value.to_le_bytes())))?;
        if output.read_exact(&mut request).is_err() {
            break;
        }
        let x =
            Vec::from_iter(request.as_chunks().0.iter().map(|&bytes| f64::from_le_bytes(bytes)));
        let Ok(cost) = judge.cost(&x) else { break };
        answer = [vec![cost], judge.gradient(&x)?].concat();
    }
    drop(input);
    match child.wait()?.code() {
        Some(code @ (0 | 2)) => Ok(code == 0),
        _ => Err(Error::msg("SciPy has failed")),
    }
}
