//! Finding data sets in a folder.

use argmin::core::Error;
use argmin_abls::data::{Reader, Source};
use argmin_abls::ndarray::Array2;
use std::path::{Path, PathBuf};

/// The first of `names` that is a file in `folder`, compressed or not.
pub fn find(folder: &Path, names: &[impl AsRef<str>]) -> Option<PathBuf> {
    let spellings =
        |name: &str| ["", ".gz", ".bz2", ".xz"].map(|end| folder.join(format!("{name}{end}")));
    names.iter().flat_map(|name| spellings(name.as_ref())).find(|path| path.is_file())
}

/// An MNIST file. `part` is "train" or "test", and `kind` is "images" or "labels".
pub fn find_mnist(folder: &Path, part: &str, kind: &str) -> Result<PathBuf, Error> {
    let usual = if part == "test" { "t10k" } else { part };
    let format = if kind == "images" { "idx3-ubyte" } else { "idx1-ubyte" };
    let names = [
        format!("{usual}-{kind}-{format}"),
        format!("{usual}-{kind}.{format}"),
        format!("mnist-{part}-{kind}-{format}"),
    ];
    let missing =
        || format!("{}: no file {} or {}, compressed or not", folder.display(), names[0], names[2]);
    find(folder, &names).ok_or_else(|| Error::msg(missing()))
}

/// One row of pixels for each image, and the labels.
pub fn read_mnist(
    reader: &Reader,
    folder: &Path,
    part: &str,
) -> Result<(Array2<u8>, Vec<usize>), Error> {
    let image_file = find_mnist(folder, part, "images")?;
    let label_file = find_mnist(folder, part, "labels")?;
    let images = reader.idx(Source::path(&image_file))?;
    let labels = reader.idx(Source::path(&label_file))?;
    let shape = match (images.shape(), labels.shape()) {
        (&[count, height, width], &[labels]) if count == labels && !images.is_empty() => {
            (count, height * width)
        }
        (images, labels) => {
            let image_file = image_file.display();
            let label_file = label_file.display();
            return Err(Error::msg(format!(
                "{image_file}: its shape {images:?} does not give one image for each label of {label_file}, \
                 of shape {labels:?}"
            )));
        }
    };
    Ok((images.into_shape_with_order(shape)?, labels.iter().map(|&label| label.into()).collect()))
}
