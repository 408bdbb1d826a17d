//! Draws a plan. One pass over its moves makes a [`sample::PlanSample`], from which the page and the pictures are made.

mod animation;
mod canvas;
mod colour;
mod legend;
mod page;
mod picture;
mod sample;
mod terrain;
mod zones;

use std::io::{self, Write};
use std::path::Path;

use serde::Deserialize;

use crate::formats::{Destination, StoredPlan};
use crate::support::error::check_ranges;
use crate::{Error, Plan, Result};

/// What is painted on the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Heat {
    /// Where agents wait away from their goals
    Congestion,
    /// Where agents pass
    Traffic,
}

/// From where a picture shows a 3D map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Camera {
    /// At a slant, with the obstacles as boxes
    Corner,
    /// Straight down, through all ceilings
    Above,
}

/// How to draw. Each field is the flag of `guardpibt view` of that name.
#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[non_exhaustive]
pub struct ViewOptions {
    /// The step that a PNG shows, a GIF ends at, or a page opens at
    #[cfg_attr(feature = "cli", arg(long))]
    pub step: Option<usize>,
    /// Paint a heat map of the whole run
    #[cfg_attr(feature = "cli", arg(long, value_name = "KIND"))]
    pub heat: Option<Heat>,
    /// From where a PNG or GIF shows a 3D map [default: corner, and above with --heat]
    #[cfg_attr(feature = "cli", arg(long, value_name = "FROM"))]
    pub camera: Option<Camera>,
    /// The longer side of a picture [default: 1200 for PNG, 720 for GIF]
    #[cfg_attr(feature = "cli", arg(long))]
    pub pixels: Option<u32>,
    /// Draw at most this many agents
    #[cfg_attr(feature = "cli", arg(long, value_name = "AGENTS"))]
    pub sample: Option<usize>,
    /// Keep at most this many frames in a GIF or a page [default: 120 for GIF]
    #[cfg_attr(feature = "cli", arg(long))]
    pub frames: Option<usize>,
}

/// What a drawing leaves out, in words; empty if it shows everything.
type Omissions = Vec<String>;

type Medium = fn(&mut dyn Write, &StoredPlan, &ViewOptions) -> io::Result<Omissions>;

/// What a file's name asks for.
fn medium(path: &Path) -> Result<Medium> {
    match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "html" | "htm" => Ok(page::write_page),
        "png" => Ok(picture::write_png),
        "gif" => Ok(animation::write_gif),
        _ => Err(Error::input("a drawing's name must end in .html, .png or .gif").in_file(path)),
    }
}

impl ViewOptions {
    /// Refuses values outside their ranges, and a path that names no kind of drawing.
    pub fn check(&self, path: &Path) -> Result<()> {
        medium(path)?;
        check_ranges([
            ("pixels", self.pixels.map(f64::from), 32.0, 4096.0),
            ("sample", self.sample.map(|agents| agents as f64), 1.0, 1e6),
            ("frames", self.frames.map(|frames| frames as f64), 2.0, 1e5),
        ])
    }
}

impl Plan {
    /// For each cell, the waits in it or the moves into it. The count of (x, y, z) is at x + width · (y + height · z).
    pub fn heat(&self, kind: Heat) -> Result<Vec<u32>> {
        let cells = terrain::Bins { scale: 1, size: self.stored.loaded.instance.grid().size() };
        Ok(sample::PlanSample::with_bins(&self.stored, 1, Vec::new(), cells)?.counts(kind).collect())
    }

    /// Draws the plan, valid or not, as `.html`, `.png` or `.gif`. Returns what the drawing leaves out, in words.
    pub fn draw(&self, path: impl AsRef<Path>, options: &ViewOptions) -> Result<Vec<String>> {
        let (path, plan, steps) = (path.as_ref(), &self.stored, self.steps());
        options.check(path)?;
        if let Some(step) = options.step.filter(|&step| step > steps) {
            return Err(Error::input(format!("--step is {step}, but the plan ends at step {steps}")));
        }
        let (draw, destination) = (medium(path)?, Destination::check(path, &plan.loaded.sources)?);
        let mut omissions = Vec::new();
        destination.write(|out| draw(out, plan, options).map(|left_out| omissions = left_out))?;
        Ok(omissions)
    }
}
