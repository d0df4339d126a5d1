//! IDX, the format of MNIST: two zeros, a type, a rank, big-endian sizes, and the values.

use std::io::Read;

use ndarray::ArrayD;

use crate::data::error::{Refusal, Result, refuse};
use crate::data::text::source::Stream;

const UNSIGNED_BYTE: u8 = 0x08;

pub(crate) fn read(mut stream: Stream) -> Result<ArrayD<u8>> {
    // Memory grows with the bytes that arrive, never with what the header promises.
    let mut read_up_to = |count: u64| -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        stream.by_ref().take(count).read_to_end(&mut bytes)?;
        Ok(bytes)
    };
    let rank = match read_up_to(4)?[..] {
        [] => refuse!("the file is empty"),
        [0, 0, UNSIGNED_BYTE, rank @ 1..=255] => rank,
        [0, 0, kind @ 0x09..=0x0e, _] => {
            refuse!("the IDX type is {kind:#04x}, but only unsigned bytes (0x08) are read")
        }
        _ => refuse!("this is not an IDX file"),
    };
    let sizes = read_up_to(4 * u64::from(rank))?;
    let shape: Vec<_> =
        sizes.as_chunks().0.iter().map(|&s| u32::from_be_bytes(s) as usize).collect();
    if shape.len() < rank.into() {
        refuse!("the IDX header is truncated");
    }
    let promised = shape.iter().fold(1, |count: u64, &size| count.saturating_mul(size as u64));
    if promised == 0 {
        refuse!("the IDX header gives the empty shape {shape:?}");
    }
    let values = read_up_to(promised.saturating_add(1))?;
    let found = match values.len() as u64 {
        count if count > promised => "more".to_owned(),
        count => format!("only {count}"),
    };
    let disagreement = format!("the IDX header promises {shape:?} values, but {found} follow");
    ArrayD::from_shape_vec(shape, values).map_err(|_| Refusal::new(disagreement))
}
