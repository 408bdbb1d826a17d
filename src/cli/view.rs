//! `guardpibt view`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::builder::RangedU64ValueParser;

use super::{Exit, note};
use crate::formats::{Destination, Plan, PlanArgs};
use crate::view::{Heat, ViewOptions, write_gif, write_page, write_png};
use crate::{Error, Result};

const EXAMPLES: &str = "\
Examples:
  guardpibt view plan.gplan -o plan.html                     a page to play and explore, offline
  guardpibt view plan.gplan -o plan.gif --pixels 480
  guardpibt view plan.gplan -o jams.png --heat congestion
  guardpibt view result.txt -m depot.map -o result.html      another solver's plan";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ViewArgs {
    /// Where to draw: .html, .png or .gif [default: the plan's name with .html]
    #[arg(short = 'o', long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    drawing: DrawingArgs,
    #[command(flatten)]
    plan: PlanArgs,
}

/// How to draw.
#[derive(clap::Args)]
pub(super) struct DrawingArgs {
    /// The step that a PNG shows, a GIF ends at, or a page opens at
    #[arg(long)]
    step: Option<usize>,
    /// Paint a heat map of the whole run
    #[arg(long, value_name = "KIND")]
    heat: Option<Heat>,
    /// The longer side of a picture [default: 1200 for PNG, 720 for GIF]
    #[arg(long, value_parser = clap::value_parser!(u32).range(32..=4096))]
    pixels: Option<u32>,
    /// Draw at most this many agents
    #[arg(long, value_name = "AGENTS", value_parser = RangedU64ValueParser::<usize>::new().range(1..=1_000_000))]
    sample: Option<usize>,
    /// Keep at most this many frames in a GIF or a page [default: 120 for GIF]
    #[arg(long, value_parser = RangedU64ValueParser::<usize>::new().range(2..=100_000))]
    frames: Option<usize>,
}

type Medium = fn(&mut dyn Write, &Plan, &ViewOptions) -> io::Result<Vec<String>>;

/// What a file's name asks for.
pub(super) fn medium(path: &Path) -> Result<Medium> {
    match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
        "html" | "htm" => Ok(write_page),
        "png" => Ok(write_png),
        "gif" => Ok(write_gif),
        _ => Err(Error::input("a drawing's name must end in .html, .png or .gif").in_file(path)),
    }
}

impl DrawingArgs {
    /// Returns what the drawing leaves out, in words.
    pub(super) fn draw(&self, plan: &Plan, path: &Path) -> Result<Vec<String>> {
        let (draw, destination) = (medium(path)?, Destination::check(path, &plan.loaded.sources)?);
        let Self { step, heat, pixels, sample, frames } = *self;
        if let Some(step) = step.filter(|&step| step > plan.recording.steps()) {
            return Err(Error::input(format!(
                "--step is {step}, but the plan ends at step {}",
                plan.recording.steps()
            )));
        }
        let (options, mut omissions) = (ViewOptions { agents: sample, frames, step, pixels, heat }, Vec::new());
        destination.write(|out| draw(out, plan, &options).map(|left_out| omissions = left_out))?;
        Ok(omissions)
    }
}

pub(super) fn run(args: ViewArgs) -> Result<Exit> {
    let path = args.output.unwrap_or_else(|| args.plan.plan.with_extension("html"));
    medium(&path)?;
    let omissions = args.drawing.draw(&args.plan.open()?, &path)?;
    let sampled =
        if omissions.is_empty() { String::new() } else { format!(", sampled: it shows {}", omissions.join(", ")) };
    note(format_args!("wrote {}{sampled}", path.display()));
    Ok(Exit::Done)
}
