//! `Fista` and `ProximalGradient` beside a primal–dual method and the crate optimization_engine.
//!
//! `cargo run --release --manifest-path benches/peers/proximal/Cargo.toml -- [PART]`, where a part is
//! `pictures [SIDE LAMBDA]`, `factor`, `growth` or `sets`. `python SIDE LAMBDA` serves `pictures.py`.

#[path = "../../../../examples/deblur/blur.rs"]
mod blur;
mod pictures;
mod primal_dual;
#[path = "../../../../examples/deblur/scene.rs"]
mod scene;
mod sets;

fn main() {
    let words = Vec::from_iter(std::env::args().skip(1));
    match Vec::from_iter(words.iter().map(String::as_str))[..] {
        [] | ["pictures"] => pictures::beside_primal_dual(&pictures::SIDES, &pictures::LAMBDAS),
        ["pictures", side, lambda] => {
            pictures::beside_primal_dual(&[side.parse().unwrap()], &[lambda.parse().unwrap()])
        }
        ["factor"] => pictures::by_factor(),
        ["growth"] => pictures::growth(),
        ["sets"] => sets::beside_panoc(),
        ["python", side, lambda] => {
            pictures::for_python(side.parse().unwrap(), lambda.parse().unwrap())
        }
        _ => eprintln!("the parts are pictures, factor, growth and sets"),
    }
}
