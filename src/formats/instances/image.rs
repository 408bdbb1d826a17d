//! The images of ROS maps: PGM in binary or text, and PNG.

use std::io::{Cursor, Read};
use std::path::Path;

use crate::formats::text::{Source, cannot_read};
use crate::{Error, Result};

const PNG_SIGNATURE: &[u8] = b"\x89PNG";
/// Room for 16,000×16,000 pixels in colour. It bounds what a small compressed file may ask for.
const MOST_BYTES: usize = 1 << 30;

/// Whether a file begins like an image.
pub(in crate::formats) fn is_image(head: &[u8]) -> bool {
    head.starts_with(PNG_SIGNATURE) || matches!(head, [b'P', b'2' | b'5', space, ..] if space.is_ascii_whitespace())
}

pub(super) struct GreyImage {
    /// Width and height.
    pub(super) size: [usize; 2],
    /// From 0 for black to 255, row by row from the top. None where the image is transparent.
    shades: Vec<Option<u8>>,
}

impl GreyImage {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let (source, mut bytes) = (Source::open(path)?, Vec::new());
        if !is_image(source.head()) {
            return Err(Error::input("the image is neither a PGM nor a PNG").in_file(path));
        }
        source.bytes.take(MOST_BYTES as u64).read_to_end(&mut bytes).map_err(|cause| cannot_read(path, cause))?;
        let image = if bytes.starts_with(PNG_SIGNATURE) { from_png(&bytes) } else { from_pgm(&bytes) };
        image.map_err(|cause| Error::input(format!("the image cannot be read: {cause}")).in_file(path))
    }

    pub(super) fn row(&self, y: usize) -> &[Option<u8>] {
        &self.shades[y * self.size[0]..][..self.size[0]]
    }
}

/// A colour counts by the mean of its channels, as in ROS.
fn from_png(bytes: &[u8]) -> Result<GreyImage, String> {
    let mut decoder = png::Decoder::new(Cursor::new(bytes));
    decoder.set_transformations(png::Transformations::normalize_to_color8());
    let mut reader = decoder.read_info().map_err(|cause| cause.to_string())?;
    let mut samples = vec![0; reader.output_buffer_size().filter(|&size| size <= MOST_BYTES).ok_or("it is too large")?];
    let frame = reader.next_frame(&mut samples).map_err(|cause| cause.to_string())?;
    let channels = frame.color_type.samples();
    let shade = |pixel: &[u8]| {
        let (colours, alpha) = pixel.split_at(if channels < 3 { 1 } else { 3 });
        let sum: usize = colours.iter().copied().map(usize::from).sum();
        alpha.iter().all(|&alpha| alpha == u8::MAX).then_some((sum / colours.len()) as u8)
    };
    let shades = samples[..frame.buffer_size()].chunks(channels).map(shade).collect();
    Ok(GreyImage { size: [frame.width as usize, frame.height as usize], shades })
}

/// Takes a number off the front of a PGM's text, after any spaces and comments.
fn take_number(rest: &mut &[u8]) -> Result<usize, String> {
    *rest = rest.trim_ascii_start();
    while rest.starts_with(b"#") {
        *rest = rest[rest.iter().position(|byte| b"\r\n".contains(byte)).unwrap_or(rest.len())..].trim_ascii_start();
    }
    let (digits, after) = rest.split_at(rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
    *rest = after;
    let number = String::from_utf8_lossy(digits).parse::<u32>().map(|number| number as usize);
    number.map_err(|_| if after.is_empty() { "it is cut short" } else { "a number was expected" }.into())
}

fn from_pgm(bytes: &[u8]) -> Result<GreyImage, String> {
    let mut rest = &bytes[2..];
    let [width, height, white] = [take_number(&mut rest)?, take_number(&mut rest)?, take_number(&mut rest)?];
    if width == 0 || height == 0 || !(1..=usize::from(u16::MAX)).contains(&white) {
        return Err(format!("its header gives {width}×{height} pixels with values up to {white}"));
    }
    let (count, sample_bytes) = (width * height, if white > 255 { 2 } else { 1 });
    let shade = |value: usize| match value <= white {
        true => Ok(Some(((value * 255 + white / 2) / white) as u8)),
        false => Err(format!("a pixel is {value}, but the header allows {white}")),
    };
    let shades: Result<_, String> = if bytes[1] == b'2' {
        (0..count).map(|_| shade(take_number(&mut rest)?)).collect()
    } else {
        // One space follows the header, or a line end of two bytes if the length says so.
        let needed = count.saturating_mul(sample_bytes);
        let skip = if rest.starts_with(b"\r\n") && rest.len() - 2 == needed { 2 } else { 1 };
        let samples = rest.get(skip..).and_then(|rest| rest.get(..needed)).ok_or("it is cut short")?;
        let value = |sample: &[u8]| sample.iter().fold(0, |value, &byte| value << 8 | usize::from(byte));
        samples.chunks(sample_bytes).map(|sample| shade(value(sample))).collect()
    };
    Ok(GreyImage { size: [width, height], shades: shades? })
}
