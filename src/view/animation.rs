//! A whole plan as a looping GIF.

use std::io::{self, Write};

use rayon::prelude::*;

use super::colour::ACCENT;
use super::picture::Backdrop;
use super::sample::{PlanSample, spread_times};
use super::{Omissions, ViewOptions};
use crate::formats::StoredPlan;

const PIXELS: u32 = 720;
const AGENTS: usize = 20_000;
const FRAMES: usize = 120;
/// The most positions held, however many agents and frames are asked for.
const POSITIONS: usize = 64 << 20;
/// The most frames between two steps of a short plan.
const IN_BETWEENS: usize = 6;
/// In hundredths of a second.
const FRAME_DELAY: u16 = 6;
const END_DELAY: u16 = 150;
/// The palette's entry for a pixel that stays as it was.
const UNCHANGED: u8 = 255;
/// The most pixels that the palette is learned from. They go in as one row of a frame, whose width has 16 bits.
const PALETTE_EXAMPLES: usize = 60_000;
/// Colours that agree in this many high bits of each channel share an entry of the palette.
const CHANNEL_BITS: u32 = 6;
/// The most pixels and frames that are drawn at a time.
const BATCH_PIXELS: usize = 8 << 20;
const BATCH_FRAMES: usize = 16;

/// One set of colours for all frames, so that nothing flickers and still pixels cost nothing.
struct Palette {
    colours: Vec<[u8; 3]>,
    /// The entry for each colour at [`CHANNEL_BITS`] a channel, or `UNCHANGED` until it is first needed.
    nearest: Vec<u8>,
}

impl Palette {
    fn learn(examples: &[[u8; 3]]) -> Self {
        // Without the runs of one colour, the floor does not crowd out the agents.
        let varied: Vec<[u8; 3]> = examples.chunk_by(|one, next| one == next).map(|run| run[0]).collect();
        let varied: Vec<[u8; 3]> = varied.iter().step_by(varied.len().div_ceil(PALETTE_EXAMPLES)).copied().collect();
        let learned =
            gif::Frame::from_rgb_speed(varied.len() as u16, 1, varied.as_flattened(), 1).palette.unwrap_or_default();
        let mut colours = vec![examples[0]];
        colours.extend(learned.as_chunks().0.iter().take(usize::from(UNCHANGED) - 1));
        colours.resize(usize::from(UNCHANGED), examples[0]);
        Self { colours, nearest: vec![UNCHANGED; 1 << (3 * CHANNEL_BITS)] }
    }

    fn entry(&mut self, colour: [u8; 3]) -> u8 {
        let key =
            colour.iter().fold(0, |key, &channel| key << CHANNEL_BITS | usize::from(channel >> (8 - CHANNEL_BITS)));
        let slot = &mut self.nearest[key];
        if *slot == UNCHANGED {
            let distance = |entry: &u8| -> u32 {
                let known = self.colours[usize::from(*entry)];
                (0..3).map(|channel| u32::from(known[channel].abs_diff(colour[channel])).pow(2)).sum()
            };
            *slot = (0..UNCHANGED).min_by_key(distance).unwrap_or(0);
        }
        *slot
    }
}

fn as_io(error: gif::EncodingError) -> io::Error {
    match error {
        gif::EncodingError::Io(cause) => cause,
        other => io::Error::other(other),
    }
}

pub(super) fn write_gif(out: &mut dyn Write, plan: &StoredPlan, options: &ViewOptions) -> io::Result<Omissions> {
    // 1. Sample the plan. A short one gets frames between its steps.
    let wanted = options.frames.unwrap_or(FRAMES);
    let times = spread_times(options.step.unwrap_or(plan.steps()), wanted);
    let sample = PlanSample::take(plan, options.sample.unwrap_or(AGENTS).min(POSITIONS / times.len()), times)?;
    let backdrop = Backdrop::new(&plan.loaded.instance, &sample, options, PIXELS);
    let gaps = sample.times.len() - 1;
    let frames_a_gap = ((wanted - 1) / gaps.max(1)).clamp(1, IN_BETWEENS);
    let last = gaps * frames_a_gap;
    let draw = |frame: usize| {
        let mut canvas = backdrop.draw(frame as f32 / frames_a_gap as f32);
        canvas.bar(frame as f32 / last.max(1) as f32, ACCENT);
        (canvas.size.map(|side| side as u16), canvas.pixels())
    };

    // 2. Learn the palette from the last frame and two early ones.
    let ([width, height], ending) = draw(last);
    let mut palette = Palette::learn(&[ending, draw(last / 8).1, draw(last / 3).1].concat());
    let mut encoder = gif::Encoder::new(out, width, height, palette.colours.as_flattened()).map_err(as_io)?;
    encoder.set_repeat(gif::Repeat::Infinite).map_err(as_io)?;
    let mut shown = vec![UNCHANGED; usize::from(width) * usize::from(height)];

    // 3. Draw a few frames at a time in parallel, and write of each only the pixels that have changed.
    let batch = (BATCH_PIXELS / shown.len()).clamp(1, BATCH_FRAMES);
    for first in (0..=last).step_by(batch) {
        let pictures: Vec<_> = (first..(first + batch).min(last + 1)).into_par_iter().map(draw).collect();
        for (number, (_, pixels)) in (first..).zip(pictures) {
            let changes = pixels.into_iter().zip(&mut shown).map(|(colour, shown)| {
                let entry = palette.entry(colour);
                if std::mem::replace(shown, entry) == entry { UNCHANGED } else { entry }
            });
            let mut frame =
                gif::Frame::from_indexed_pixels(width, height, changes.collect::<Vec<_>>(), Some(UNCHANGED));
            (frame.delay, frame.dispose) =
                (if number == last { END_DELAY } else { FRAME_DELAY }, gif::DisposalMethod::Keep);
            encoder.write_frame(&frame).map_err(as_io)?;
        }
    }
    encoder.into_inner().map_err(as_io)?;
    Ok(backdrop.omissions)
}
