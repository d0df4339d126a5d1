//! Reading a PNG or a JPEG, and writing a PNG.

use argmin::core::Error;
use png::{BitDepth, ColorType, Transformations};
use std::io::{Cursor, Read, Write};
use std::path::Path;
use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

/// A run takes about 130 bytes for each pixel, so 2 GB at this size.
const MOST_PIXELS: usize = 4096 * 4096;
/// No picture of that size needs a larger file.
const MOST_BYTES: u64 = 200_000_000;
/// The chunks of a PNG that say what its colours mean, how large a pixel is, and how to turn it.
const KEPT_CHUNKS: [&[u8; 4]; 9] =
    [b"gAMA", b"cHRM", b"sRGB", b"iCCP", b"cICP", b"mDCV", b"cLLI", b"pHYs", b"eXIf"];

pub struct Picture {
    pub rows: usize,
    pub columns: usize,
    /// Grey, or red, green and blue, and then perhaps the opacity. Each has its pixels by rows, in [0, 1].
    pub channels: Vec<Vec<f64>>,
    pub is_16_bit: bool,
    /// These say how to turn the picture and what its colours mean, and so are passed on.
    pub exif: Option<Vec<u8>>,
    pub colour_profile: Option<Vec<u8>>,
    /// A PNG has those, and more of their kind, in chunks that are passed on as they are.
    pub chunks: Vec<([u8; 4], Vec<u8>)>,
}

fn check_size(rows: usize, columns: usize) -> Result<(), Error> {
    if rows.saturating_mul(columns) <= MOST_PIXELS {
        return Ok(());
    }
    Err(Error::msg(format!(
        "it has {columns} × {rows} pixels, and the most is {MOST_PIXELS} in all; crop it or scale it down"
    )))
}

fn damaged(error: impl std::fmt::Display) -> Error {
    Error::msg(format!("it is damaged or cut short: {}", error.to_string().trim()))
}

/// The decoder tells what it lacks from what is damaged only in words.
fn unreadable_jpeg(error: impl std::fmt::Display) -> Error {
    let text = error.to_string();
    if !["support", "cannot yet", "power of two"]
        .iter()
        .any(|words| text.to_lowercase().contains(words))
    {
        return damaged(text);
    }
    Error::msg(format!("this kind of JPEG is not supported; convert it to a PNG: {}", text.trim()))
}

/// Those before the pixels and after them. Each has its length, its name, its data and a checksum.
fn kept_chunks(png: &[u8]) -> Vec<([u8; 4], Vec<u8>)> {
    let mut rest = png.get(8..).unwrap_or_default();
    let next = || {
        let (length, after) = rest.split_first_chunk()?;
        let (&name, after) = after.split_first_chunk::<4>()?;
        let (data, after) = after.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        rest = after.get(4..)?;
        (name != *b"IEND").then_some((name, data))
    };
    let kept = std::iter::from_fn(next).filter(|(name, _)| KEPT_CHUNKS.contains(&name));
    kept.map(|(name, data)| (name, data.to_vec())).collect()
}

impl Picture {
    pub fn grey(rows: usize, columns: usize, pixels: Vec<f64>) -> Self {
        Self {
            rows,
            columns,
            channels: vec![pixels],
            is_16_bit: false,
            exif: None,
            colour_profile: None,
            chunks: Vec::new(),
        }
    }

    pub fn read(path: &Path) -> Result<Self, Error> {
        let decode = || {
            let mut bytes = Vec::new();
            std::fs::File::open(path)?.take(MOST_BYTES).read_to_end(&mut bytes)?;
            match bytes[..] {
                [0x89, b'P', b'N', b'G', ..] | [0xff, 0xd8, ..]
                    if bytes.len() as u64 == MOST_BYTES =>
                {
                    Err(Error::msg(format!("it has {MOST_BYTES} bytes or more")))
                }
                [0x89, b'P', b'N', b'G', ..] => Self::from_png(&bytes),
                [0xff, 0xd8, ..] => Self::from_jpeg(&bytes),
                _ => Err(Error::msg("it is neither a PNG nor a JPEG")),
            }
        };
        decode().map_err(|error| error.context(format!("cannot read {}", path.display())))
    }

    fn from_png(bytes: &[u8]) -> Result<Self, Error> {
        let mut decoder = png::Decoder::new(Cursor::new(bytes));
        decoder.set_transformations(Transformations::EXPAND);
        let (columns, rows) = decoder.read_header_info().map_err(damaged)?.size();
        let (rows, columns) = (rows as usize, columns as usize);
        check_size(rows, columns)?;
        let mut reader = decoder.read_info().map_err(damaged)?;
        let mut samples = vec![0; reader.output_buffer_size().unwrap_or_default()];
        let frame = reader.next_frame(&mut samples).map_err(damaged)?;
        Ok(Self {
            chunks: kept_chunks(bytes),
            ..Self::from_samples(rows, columns, &samples, frame.bit_depth == BitDepth::Sixteen)
        })
    }

    fn from_jpeg(bytes: &[u8]) -> Result<Self, Error> {
        let any_size =
            DecoderOptions::default().set_max_width(usize::MAX).set_max_height(usize::MAX);
        let options = any_size.set_strict_mode(true);
        let mut decoder = JpegDecoder::new_with_options(Cursor::new(bytes), options);
        decoder.decode_headers().map_err(unreadable_jpeg)?;
        let (columns, rows) = decoder.dimensions().unwrap_or_default();
        check_size(rows, columns)?;
        let own = decoder.input_colorspace();
        let space = if own == Some(ColorSpace::Luma) { ColorSpace::Luma } else { ColorSpace::RGB };
        let mut decoder = JpegDecoder::new_with_options(
            Cursor::new(bytes),
            options.jpeg_set_out_colorspace(space),
        );
        let samples = decoder.decode().map_err(unreadable_jpeg)?;
        let is_for_print = matches!(own, Some(ColorSpace::CMYK | ColorSpace::YCCK));
        Ok(Self {
            exif: decoder.exif().cloned(),
            colour_profile: decoder.icc_profile().filter(|_| !is_for_print),
            ..Self::from_samples(rows, columns, &samples, false)
        })
    }

    /// From the samples of one pixel after another, each with its high byte first.
    fn from_samples(rows: usize, columns: usize, bytes: &[u8], is_16_bit: bool) -> Self {
        let width = 1 + usize::from(is_16_bit);
        let count = bytes.len() / width / (rows * columns).max(1);
        // A single byte counts as that byte twice.
        let value =
            |sample: &[u8]| f64::from(u16::from_be_bytes([sample[0], sample[width - 1]])) / 65535.0;
        let channel = |at| bytes.chunks_exact(width).skip(at).step_by(count).map(value).collect();
        Self {
            channels: (0..count).map(channel).collect(),
            is_16_bit,
            ..Self::grey(rows, columns, Vec::new())
        }
    }

    /// All channels but the opacity.
    pub fn colours(&mut self) -> &mut [Vec<f64>] {
        let count = if self.channels.len() < 3 { 1 } else { 3 };
        &mut self.channels[..count]
    }

    pub fn write_png(&self, out: &mut dyn Write) -> Result<(), Error> {
        let mut info = png::Info::with_size(self.columns.try_into()?, self.rows.try_into()?);
        let types =
            [ColorType::Grayscale, ColorType::GrayscaleAlpha, ColorType::Rgb, ColorType::Rgba];
        info.color_type = types[self.channels.len() - 1];
        info.bit_depth = if self.is_16_bit { BitDepth::Sixteen } else { BitDepth::Eight };
        info.exif_metadata = self.exif.as_deref().map(Into::into);
        info.icc_profile = self.colour_profile.as_deref().map(Into::into);

        let mut bytes = Vec::new();
        for at in 0..self.rows * self.columns {
            for value in self.channels.iter().map(|channel| channel[at]) {
                if self.is_16_bit {
                    bytes.extend(((65535.0 * value).round() as u16).to_be_bytes());
                } else {
                    bytes.push((255.0 * value).round() as u8);
                }
            }
        }
        let mut writer = png::Encoder::with_info(out, info)?.write_header()?;
        for (name, data) in &self.chunks {
            writer.write_chunk(png::chunk::ChunkType(*name), data)?;
        }
        writer.write_image_data(&bytes)?;
        Ok(writer.finish()?)
    }
}
