//! The paper's table on logistic regression, and its monotone and fixed-step baselines.

use crate::folder::{find_mnist, read_mnist};
use crate::row::{Published, Row, UNPUBLISHED};
use crate::study::{Study, optimum};
use crate::support::Vector;
use crate::support::method::SolverName::{Adagrad, Agd, Gd};
use crate::support::run::Task;
use argmin::core::Error;
use argmin_abls::ndarray::Axis;
use argmin_abls::zoo::Logistic;

const LIBSVM: &str = "www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary.html";

/// For each solver, the paper's two regular rows and then its adaptive one.
struct Set {
    name: &'static str,
    publisher: &'static str,
    /// For GD, monotone GD and Adagrad. AGD always runs to 1e-9.
    gaps: [f64; 3],
    gd: [Published; 3],
    agd: [Published; 3],
    adagrad: [Published; 3],
}

const SETS: [Set; 7] = [
    Set {
        name: "w1a",
        publisher: LIBSVM,
        gaps: [1e-9, 1e-8, 1e-9],
        gd: [(6721.5, 3139.0), (6156.8, 2972.8), (6192.2, 3024.8)],
        agd: [(651.8, 208.5), (699.8, 202.2), (519.2, 217.8)],
        adagrad: [(4384.2, 1027.0), (3857.8, 745.2), (1726.5, 568.8)],
    },
    Set {
        name: "mushrooms",
        publisher: LIBSVM,
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(14170.5, 6507.2), (14800.8, 6628.5), (7611.0, 3693.8)],
        agd: [(1100.5, 372.2), (1146.8, 367.8), (850.0, 376.2)],
        adagrad: [(7794.8, 1967.8), (7239.5, 1693.0), (3751.5, 1446.0)],
    },
    Set {
        name: "phishing",
        publisher: LIBSVM,
        gaps: [1e-9, 1e-6, 1e-6],
        gd: [(33388.2, 8059.8), (34193.5, 7938.5), (16543.2, 6434.5)],
        agd: [(6763.2, 944.2), (8344.2, 944.8), (3699.0, 1058.0)],
        adagrad: [(74737.5, 15833.5), (117564.0, 20001.0), (18053.0, 6375.0)],
    },
    Set {
        name: "a9a",
        publisher: LIBSVM,
        gaps: [1e-6, 1e-5, 1e-6],
        gd: [(148597.2, 32582.0), (74258.5, 18749.0), (37296.0, 13583.8)],
        agd: [(17288.8, 2014.2), (49331.2, 3806.2), (7999.0, 2275.0)],
        adagrad: [(124102.0, 20001.0), (145159.8, 19789.8), (27179.0, 8000.5)],
    },
    Set {
        name: "mnist",
        publisher: "yann.lecun.com/exdb/mnist, under the IDX files' own names",
        gaps: [1e-6, 1e-3, 1e-9],
        gd: [(148469.8, 41726.2), (207786.8, 46475.5), (52616.5, 22385.8)],
        agd: [(8934.2, 1524.5), (14365.8, 1846.5), (4943.2, 1666.2)],
        adagrad: [(86240.5, 13843.8), (99021.8, 14760.8), (12366.2, 3521.8)],
    },
    Set {
        name: "gisette_scale",
        publisher: LIBSVM,
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(58488.5, 18252.2), (65429.2, 17111.5), (25917.2, 11700.5)],
        agd: [(3580.2, 592.5), (18530.8, 1964.0), (2204.5, 728.5)],
        adagrad: [(274023.2, 33071.5), (361852.0, 34933.8), (84201.0, 17176.2)],
    },
    Set {
        name: "protein",
        publisher: "KDD Cup 2004, protein homology; convert it to LIBSVM or CSV",
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(28011.0, 13260.5), (35733.2, 14868.8), (27656.0, 13207.2)],
        agd: [(2865.0, 1232.2), (3397.5, 1272.5), (2743.2, 1257.0)],
        adagrad: [(6103.0, 809.2), (4040.2, 429.0), (1845.8, 446.5)],
    },
];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Means over first trials of 10, 100, 1,000 and 10,000 over the smoothness bound. mnist is \
                   the digits 0 and 1, with pixels in [0, 1]; the paper does not say which it took.";
    for set in &SETS {
        if !study.wants(set.name, &[Gd, Agd, Adagrad]) {
            continue;
        }
        let Some(problem) = read(study, set.name)? else {
            study.lacks(set.name, set.publisher);
            continue;
        };
        let problem = problem.with_papers_l2()?;
        let task = Task::new(&problem, Vector::zeros(problem.shape().1), study.cap(100_000));
        let optimum = optimum(&task)?;
        let steps = [1e1, 1e2, 1e3, 1e4].map(|multiple| multiple / problem.smoothness());
        let [gd_gap, loose_gap, adagrad_gap] = set.gaps;

        for (solver, rhos, published, gap, monotone_gap) in [
            (Gd, [0.2, 0.3], set.gd, gd_gap, loose_gap),
            (Agd, [0.5, 0.6], set.agd, 1e-9, 1e-9),
            (Adagrad, [0.2, 0.3], set.adagrad, adagrad_gap, loose_gap),
        ] {
            let memoryless = [
                Row::auto(solver),
                Row::adaptive(solver, &steps, published[2]),
                Row::regular(solver, rhos[0], &steps, published[0]),
                Row::regular(solver, rhos[1], &steps, published[1]),
            ];
            study.measure(set.name, &task, optimum, gap, &memoryless)?;
            let monotone = [
                Row::adaptive(solver, &steps, UNPUBLISHED).monotone(),
                Row::regular(solver, rhos[0], &steps, UNPUBLISHED).monotone(),
                Row::fixed(solver, (problem.smoothness() + problem.l2()).recip()),
            ];
            study.measure(set.name, &task, optimum, monotone_gap, &monotone)?;
        }
    }
    Ok(())
}

fn read(study: &Study, name: &str) -> Result<Option<Logistic>, Error> {
    if let Some(file) = study.find(name) {
        let samples = study.reader.table(file)?.first_two_classes()?;
        return Logistic::new(samples.features, &samples.targets).map(Some);
    }
    let holds_mnist = |folder: &&std::path::Path| {
        name == "mnist" && find_mnist(folder, "train", "images").is_ok()
    };
    let Some(folder) = study.folder().filter(holds_mnist) else { return Ok(None) };
    let (pixels, digits) = read_mnist(&study.reader, folder, "train")?;
    let rows = Vec::from_iter((0..digits.len()).filter(|&row| digits[row] <= 1));
    let labels = Vec::from_iter(rows.iter().map(|&row| digits[row] as f64));
    Logistic::new(pixels.select(Axis(0), &rows).mapv(|pixel| f64::from(pixel) / 255.0), &labels)
        .map(Some)
}
