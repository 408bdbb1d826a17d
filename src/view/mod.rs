//! Draws a plan. One pass over its moves makes a [`sample::PlanSample`], from which the page and the pictures are made.

mod animation;
mod canvas;
mod colour;
mod page;
mod picture;
mod sample;
mod terrain;

pub(crate) use animation::write_gif;
pub(crate) use page::write_page;
pub(crate) use picture::write_png;

/// What is painted on the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub(crate) enum Heat {
    /// Where agents wait away from their goals
    Congestion,
    /// Where agents pass
    Traffic,
}

/// How to draw. Where a value is missing, each medium has its own default.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ViewOptions {
    pub(crate) agents: Option<usize>,
    pub(crate) frames: Option<usize>,
    /// The moment that a still picture shows, and at which a page opens.
    pub(crate) step: Option<usize>,
    /// A picture's longer side, in pixels.
    pub(crate) pixels: Option<u32>,
    pub(crate) heat: Option<Heat>,
}

/// What a drawing leaves out, in words; empty if it shows everything.
pub(crate) type Omissions = Vec<String>;
