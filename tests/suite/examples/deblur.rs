//! The example `deblur`, run as a program.

use crate::examples::programs::{fed, printed};
use png::{BitDepth, ColorType};
use std::path::Path;

fn png(width: u32, height: u32, colour: ColorType, samples: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width, height);
    encoder.set_color(colour);
    encoder.set_depth(BitDepth::Eight);
    let mut writer = encoder.write_header().unwrap();
    // Without samples it is a header and no more.
    _ = writer.write_image_data(samples);
    drop(writer);
    bytes
}

fn samples(path: &Path) -> Vec<u8> {
    let bytes = std::io::Cursor::new(std::fs::read(path).unwrap());
    let mut reader = png::Decoder::new(bytes).read_info().unwrap();
    let mut samples = vec![0; reader.output_buffer_size().unwrap()];
    reader.next_frame(&mut samples).unwrap();
    samples
}

#[test]
fn its_own_picture_gains_ten_decibels_by_each_method() {
    let text = printed("deblur", &["--compare", "--blur", "1.5", "--lambda", "0.003"], "");
    let ratios =
        Vec::from_iter(text.lines().last().unwrap().split(' ').flat_map(str::parse::<f64>));
    assert!(text.matches("converged").count() == 3 && ratios[1] > ratios[0] + 10.0, "{text}");
}

/// Each half of a row of 8 moves towards the other by λ/4, which is 10 shades.
#[test]
fn each_colour_is_restored_and_the_opacity_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in.png", "out.png"].map(|name| folder.path().join(name));
    let halves =
        |left: [u8; 4], right: [u8; 4]| [left.repeat(4), right.repeat(4)].concat().repeat(3);
    std::fs::write(
        &input,
        png(8, 3, ColorType::Rgba, &halves([0, 200, 70, 255], [100, 100, 70, 9])),
    )
    .unwrap();
    let [input, out] = [&input, &output].map(|path| path.to_str().unwrap());
    printed(
        "deblur",
        &[input, "--blur", "0", "--lambda", &(40.0 / 255.0).to_string(), "-o", out],
        "",
    );
    assert_eq!(samples(&output), halves([10, 190, 70, 255], [90, 110, 70, 9]));
}

#[test]
fn a_jpeg_is_read_and_a_bad_picture_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in", "out.png"].map(|name| folder.path().join(name));
    let run = |bytes: &[u8], output: &Path| {
        std::fs::write(&input, bytes).unwrap();
        fed("deblur", &[input.to_str().unwrap(), "--blur", "0", "-o", output.to_str().unwrap()], "")
    };
    let jpeg = include_bytes!("../../pictures/ramp.jpg");
    // The frame's header has the coding, the bits of a sample, and the sampling.
    let frame = jpeg.windows(2).position(|marker| marker == [0xff, 0xc0]).unwrap();
    let patched =
        |at: usize, byte: u8| [&jpeg[..frame + at], &[byte], &jpeg[frame + at + 1..]].concat();
    let whole =
        png(40, 40, ColorType::Grayscale, &Vec::from_iter((0..1600).map(|at| (at * at / 7) as u8)));
    for (bytes, cause) in [
        (&whole[..whole.len() / 2], "damaged or cut short"),
        (&jpeg[..jpeg.len() - 60], "damaged or cut short"),
        (&png(5000, 5000, ColorType::Rgb, &[]), "5000 × 5000 pixels"),
        (&patched(1, 0xc9), "not supported"),
        (&patched(4, 12), "not supported"),
        (&patched(11, 0x31), "not supported"),
        (b"x,y\n1,2\n", "neither a PNG nor a JPEG"),
    ] {
        let refusal = String::from_utf8(run(bytes, &output).stderr).unwrap();
        assert!(refusal.contains(cause) && !output.exists(), "{cause}: {refusal}");
    }
    assert!(
        String::from_utf8(run(&whole, &input).stderr).unwrap().contains("would be overwritten")
    );
    let misnamed = run(&whole, &output.with_extension("JPG")).stderr;
    assert!(String::from_utf8(misnamed).unwrap().contains("always a PNG"));

    // It has 32 × 32 pixels, whose shade is 8 times their column.
    assert!(run(jpeg, &output).status.success());
    let is_near = |(at, shade): (usize, &u8)| shade.abs_diff(8 * (at % 32) as u8) <= 3;
    assert!(samples(&output).len() == 1024 && samples(&output).iter().enumerate().all(is_near));
}

#[cfg(unix)]
#[test]
fn standard_output_gets_only_the_picture_with_what_its_colours_mean() {
    let chunks: [(&[u8; 4], &[u8]); 5] = [
        (b"gAMA", &[0, 0, 177, 143]),
        (b"cHRM", &[1; 32]),
        (b"cICP", &[9, 16, 0, 1]),
        (b"pHYs", &[0, 0, 11, 19, 0, 0, 11, 19, 1]),
        (b"eXIf", b"MM\0*\0\0\0\x08\0\0"),
    ];
    let mut bytes = Vec::new();
    let mut writer = png::Encoder::new(&mut bytes, 4, 4).write_header().unwrap();
    for (name, data) in chunks {
        if name == b"eXIf" {
            writer.write_image_data(&[7; 16]).unwrap();
        }
        writer.write_chunk(png::chunk::ChunkType(*name), data).unwrap();
    }
    writer.finish().unwrap();
    let input = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&input, bytes).unwrap();

    let output = fed("deblur", &[input.path().to_str().unwrap(), "-o", "/dev/stdout"], "");
    assert!(
        output.stdout.starts_with(b"\x89PNG")
            && String::from_utf8(output.stderr).unwrap().contains("converged")
    );
    for chunk in chunks.map(|(name, data)| [name, data].concat()) {
        assert!(output.stdout.windows(chunk.len()).any(|own| own == chunk), "{chunk:?}");
    }
}
