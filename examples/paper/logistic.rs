//! The paper's table on logistic regression, and its monotone and fixed-step baselines.

use crate::FirstTrial;
use crate::folder::{find_mnist, read_mnist};
use crate::harness::Vector;
use crate::harness::method::SolverName::{Adagrad, Agd, Gd};
use crate::harness::task::Task;
use crate::row::{Published, Row, UNPUBLISHED};
use crate::study::{Study, check_shape, optimum};
use argmin::core::Error;
use argmin_abls::data::{Features, Samples};
use argmin_abls::ndarray::s;
use argmin_abls::zoo::Logistic;

const LIBSVM: &str = "www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary.html";
/// The ρ of the appendix on monotone searches: the regular ones, and the adaptive one.
const MONOTONE_RHOS: [f64; 4] = [0.5, 0.7, 0.9, 0.95];
const MONOTONE_ADAPTIVE_RHO: f64 = 0.9;
/// The names under which LIBSVM serves covtype with two classes, and its shape.
const COVTYPE_FILES: [&str; 3] =
    ["covtype.libsvm.binary.scale", "covtype.libsvm.binary", "covtype"];
const COVTYPE_SHAPE: (usize, usize) = (581_012, 54);
/// The whole of `bio_train.dat`, of which the paper has 70 %.
const BIO_TRAIN_SHAPE: (usize, usize) = (145_751, 74);

/// For each solver, the paper's two regular rows and then its adaptive one.
struct Set {
    name: &'static str,
    /// The rows and the features.
    shape: (usize, usize),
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
        shape: (2477, 300),
        publisher: LIBSVM,
        gaps: [1e-9, 1e-8, 1e-9],
        gd: [(6721.5, 3139.0), (6156.8, 2972.8), (6192.2, 3024.8)],
        agd: [(651.8, 208.5), (699.8, 202.2), (519.2, 217.8)],
        adagrad: [(4384.2, 1027.0), (3857.8, 745.2), (1726.5, 568.8)],
    },
    Set {
        name: "mushrooms",
        shape: (8124, 112),
        publisher: LIBSVM,
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(14170.5, 6507.2), (14800.8, 6628.5), (7611.0, 3693.8)],
        agd: [(1100.5, 372.2), (1146.8, 367.8), (850.0, 376.2)],
        adagrad: [(7794.8, 1967.8), (7239.5, 1693.0), (3751.5, 1446.0)],
    },
    Set {
        name: "phishing",
        shape: (11_055, 68),
        publisher: LIBSVM,
        gaps: [1e-9, 1e-6, 1e-6],
        gd: [(33388.2, 8059.8), (34193.5, 7938.5), (16543.2, 6434.5)],
        agd: [(6763.2, 944.2), (8344.2, 944.8), (3699.0, 1058.0)],
        adagrad: [(74737.5, 15833.5), (117564.0, 20001.0), (18053.0, 6375.0)],
    },
    Set {
        name: "a9a",
        shape: (32_561, 123),
        publisher: LIBSVM,
        gaps: [1e-6, 1e-5, 1e-6],
        gd: [(148597.2, 32582.0), (74258.5, 18749.0), (37296.0, 13583.8)],
        agd: [(17288.8, 2014.2), (49331.2, 3806.2), (7999.0, 2275.0)],
        adagrad: [(124102.0, 20001.0), (145159.8, 19789.8), (27179.0, 8000.5)],
    },
    Set {
        name: "mnist",
        shape: (60_000, 784),
        publisher: "yann.lecun.com/exdb/mnist, under the IDX files' own names",
        gaps: [1e-6, 1e-3, 1e-9],
        gd: [(148469.8, 41726.2), (207786.8, 46475.5), (52616.5, 22385.8)],
        agd: [(8934.2, 1524.5), (14365.8, 1846.5), (4943.2, 1666.2)],
        adagrad: [(86240.5, 13843.8), (99021.8, 14760.8), (12366.2, 3521.8)],
    },
    Set {
        name: "gisette_scale",
        shape: (6000, 5000),
        publisher: LIBSVM,
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(58488.5, 18252.2), (65429.2, 17111.5), (25917.2, 11700.5)],
        agd: [(3580.2, 592.5), (18530.8, 1964.0), (2204.5, 728.5)],
        adagrad: [(274023.2, 33071.5), (361852.0, 34933.8), (84201.0, 17176.2)],
    },
    Set {
        name: "protein",
        shape: (102_025, 74),
        publisher: "bio_train.dat of KDD Cup 2004, protein homology",
        gaps: [1e-9, 1e-5, 1e-9],
        gd: [(28011.0, 13260.5), (35733.2, 14868.8), (27656.0, 13207.2)],
        agd: [(2865.0, 1232.2), (3397.5, 1272.5), (2743.2, 1257.0)],
        adagrad: [(6103.0, 809.2), (4040.2, 429.0), (1845.8, 446.5)],
    },
];

pub fn run(study: &mut Study) -> Result<(), Error> {
    study.about = "Means over first trials of 10, 100, 1,000 and 10,000 over the smoothness bound. mnist is \
                   the digit 0 against the rest, with pixels in [0, 1], and protein is the first 70 % \
                   of the rows. The paper states neither choice.";
    for set in &SETS {
        if !study.wants(set.name, &[Gd, Agd, Adagrad]) {
            continue;
        }
        match read(study, set)? {
            Some(problem) => measure(study, set, &problem.with_papers_l2()?)?,
            None => study.lacks(set.name, set.publisher),
        }
    }
    if study.wants("covtype", &[Agd]) {
        covtype(study)?;
    }
    Ok(())
}

fn first_steps(problem: &Logistic) -> [f64; 4] {
    [1e1, 1e2, 1e3, 1e4].map(|multiple| multiple / problem.smoothness())
}

fn fixed_step(problem: &Logistic) -> f64 {
    (problem.smoothness() + problem.l2()).recip()
}

fn measure(study: &mut Study, set: &Set, problem: &Logistic) -> Result<(), Error> {
    let task = Task::new(problem, Vector::zeros(problem.shape().1), study.cap(100_000));
    let optimum = optimum(&task)?;
    let steps = first_steps(problem);
    let [gd_gap, loose_gap, adagrad_gap] = set.gaps;

    for (solver, rhos, published, gap, monotone_gap) in [
        (Gd, [0.2, 0.3], set.gd, gd_gap, loose_gap),
        (Agd, [0.5, 0.6], set.agd, 1e-9, 1e-9),
        (Adagrad, [0.2, 0.3], set.adagrad, adagrad_gap, loose_gap),
    ] {
        if study.args.first_trial != Some(FirstTrial::Monotone) {
            let rows = [
                Row::auto(solver),
                Row::adaptive(solver, &steps, published[2]),
                Row::regular(solver, rhos[0], &steps, published[0]),
                Row::regular(solver, rhos[1], &steps, published[1]),
            ];
            study.measure(set.name, &task, optimum, gap, &rows)?;
        }
        if study.args.first_trial != Some(FirstTrial::Memoryless) {
            let adaptive =
                Row::adaptive(solver, &steps, UNPUBLISHED).with_rho(MONOTONE_ADAPTIVE_RHO);
            let regular = MONOTONE_RHOS.map(|rho| Row::regular(solver, rho, &steps, UNPUBLISHED));
            let mut rows = Vec::from_iter([adaptive].into_iter().chain(regular).map(Row::monotone));
            rows.push(Row::fixed(solver, fixed_step(problem)));
            study.measure(set.name, &task, optimum, monotone_gap, &rows)?;
        }
    }
    Ok(())
}

/// The appendix's case in which the fixed step wins, and regular memoryless AGD can diverge.
fn covtype(study: &mut Study) -> Result<(), Error> {
    let found = COVTYPE_FILES.into_iter().find_map(|file| Some((file, study.find(file)?)));
    let Some((file, source)) = found else {
        study.lacks(COVTYPE_FILES[0], LIBSVM);
        return Ok(());
    };
    let dataset = study.reader.table(source)?;
    check_shape(file, dataset.features().shape(), COVTYPE_SHAPE)?;
    let Samples { features, targets, .. } = dataset.two_classes(None)?;
    let problem = Logistic::new(features, &targets)?.with_papers_l2()?;

    let task = Task::new(&problem, Vector::zeros(COVTYPE_SHAPE.1), study.cap(100_000));
    let steps = first_steps(&problem);
    let mut rows = vec![Row::auto(Agd), Row::fixed(Agd, fixed_step(&problem))];
    rows.extend([0.7, 0.9].map(|rho| Row::adaptive(Agd, &steps, UNPUBLISHED).with_rho(rho)));
    rows.extend([0.2, 0.3, 0.5, 0.6].map(|rho| Row::regular(Agd, rho, &steps, UNPUBLISHED)));
    study.measure("covtype", &task, optimum(&task)?, 1e-9, &rows)
}

fn read(study: &Study, set: &Set) -> Result<Option<Logistic>, Error> {
    if let Some(problem) = match set.name {
        "protein" => read_bio_train(study, set)?,
        "mnist" => read_idx(study, set)?,
        _ => None,
    } {
        return Ok(Some(problem));
    }
    let Some(file) = study.find(set.name) else { return Ok(None) };
    let dataset = study.reader.table(file)?;
    check_shape(set.name, dataset.features().shape(), set.shape)
        .map_err(|error| Error::msg(format!("{error}; that is from {}", set.publisher)))?;
    let Samples { features, targets, .. } = match set.name {
        "mnist" => dataset.one_against_rest("0"),
        _ => dataset.two_classes(None)?,
    };
    Logistic::new(features, &targets).map(Some)
}

/// Each line has a block's id, the example's id, the label, and the features.
fn read_bio_train(study: &Study, set: &Set) -> Result<Option<Logistic>, Error> {
    let Some(file) = study.find("bio_train.dat") else { return Ok(None) };
    let reader = study.reader.clone().header(false).drop("1").drop("2").label("3");
    let dataset = reader.table(file)?;
    check_shape("bio_train.dat", dataset.features().shape(), BIO_TRAIN_SHAPE)?;
    let Samples { features: Features::Dense(features), targets, .. } = dataset.two_classes(None)?
    else {
        return Err(Error::msg("bio_train.dat is no table of numbers"));
    };
    let rows = set.shape.0;
    Logistic::new(features.slice(s![..rows, ..]).to_owned(), &targets[..rows]).map(Some)
}

fn read_idx(study: &Study, set: &Set) -> Result<Option<Logistic>, Error> {
    let Some(folder) = study.folder() else { return Ok(None) };
    let Ok(file) = find_mnist(folder, "train", "images") else { return Ok(None) };
    let (pixels, digits) = read_mnist(&study.reader, folder, "train")?;
    check_shape(&file.display().to_string(), pixels.dim(), set.shape)?;
    let labels = Vec::from_iter(digits.iter().map(|&digit| f64::from(digit == 0)));
    Logistic::new(pixels.mapv(|pixel| f64::from(pixel) / 255.0), &labels).map(Some)
}
