//! One moment of a plan as a picture.

use std::io::{self, Write};

use super::canvas::{Canvas, OVERSAMPLING};
use super::colour::{self, FLOOR, WALL, blend};
use super::legend::Legend;
use super::sample::PlanSample;
use super::terrain::{Bins, Terrain};
use super::zones::{self, ZoneMark};
use super::{Camera, Omissions, ViewOptions};
use crate::formats::StoredPlan;
use crate::{Instance, Point};

const PIXELS: u32 = 1200;
const AGENTS: usize = 100_000;
/// The steps that an agent's trail reaches back.
const TRAIL_STEPS: usize = 6;

/// The parts of a picture that stay, and what is needed to draw the agents on them.
pub(super) struct Backdrop<'a> {
    instance: &'a Instance,
    sample: &'a PlanSample,
    canvas: Canvas,
    legend: Option<Legend>,
    zones: Vec<ZoneMark>,
    /// Agents must not hide the heat map.
    subdued: bool,
    pub(super) omissions: Omissions,
}

fn draw_box(canvas: &mut Canvas, [low, high]: [Point; 2], depth: f32) {
    let (low, high) = (low.map(|side| side as f32), high.map(|side| side as f32));
    // The three faces that the camera sees. Walls darken towards the ground, which tells near from far.
    for (normal, one, other, light) in [(2, 0, 1, 1.0), (1, 0, 2, 0.8), (0, 1, 2, 0.62)] {
        let mut corner = low;
        corner[normal] = high[normal];
        canvas.face(corner, [one, other].map(|axis| (axis, high[axis] - low[axis])), |_, up| {
            let height = if normal == 2 { high[2] } else { low[2] + up };
            WALL.map(|channel| channel * light * (0.8 + 0.45 * height / depth))
        });
    }
}

/// The floor, and on it the obstacles, which in 3D are the lighter the higher they reach. Heat is that of a column's hottest bin.
fn draw_from_above(canvas: &mut Canvas, size: [u32; 3], terrain: &Terrain, heat: Option<(&[u8], Bins)>) {
    let tops = terrain.tops();
    let area = heat.map_or(0, |(_, bins)| (bins.size[0] * bins.size[1]) as usize);
    let hottest = |levels: &[u8], column: usize| levels[column..].iter().step_by(area).copied().max().unwrap_or(0);
    let heat = heat.map(|(levels, bins)| (Vec::from_iter((0..area).map(|column| hottest(levels, column))), bins));
    canvas.face([0.0; 3], [(0, size[0] as f32), (1, size[1] as f32)], |x, y| {
        let column = |bins: Bins| bins.index([x as u32 / bins.scale, y as u32 / bins.scale, 0]);
        let floor = match (heat.as_ref().map(|(levels, bins)| levels[column(*bins)]), tops.get(column(terrain.bins))) {
            (Some(level @ 1..), _) => colour::of_heat(level),
            (_, Some(&top @ 1..)) => WALL.map(|channel| channel * (0.8 + 0.45 * top as f32 / size[2] as f32)),
            _ => FLOOR,
        };
        blend(floor, WALL, terrain.cover.get(column(terrain.bins)).map_or(0.0, |&cover| f32::from(cover) / 255.0))
    });
}

/// The floor, the obstacles as boxes, and the heat as translucent discs with the hottest on top.
fn draw_from_a_corner(canvas: &mut Canvas, size: [u32; 3], terrain: &Terrain, heat: Option<(&[u8], Bins)>) {
    canvas.face([0.0; 3], [(0, size[0] as f32), (1, size[1] as f32)], |_, _| FLOOR);
    terrain.boxes.iter().for_each(|&corners| draw_box(canvas, corners, size[2] as f32));
    let Some((levels, bins)) = heat else { return };
    let mut warm: Vec<_> = levels.iter().copied().zip(0..).filter(|&(level, _)| level > 0).collect();
    warm.sort_unstable();
    for (level, index) in warm {
        let centre = canvas.project(bins.bin(index).map(|bin| (bin as f32 + 0.5) * bins.scale as f32));
        let opacity = 0.08 + 0.6 * (f32::from(level) / 255.0).powi(2);
        canvas.disc(centre, 0.7 * canvas.scale * bins.scale as f32, colour::of_heat(level), opacity, false);
    }
}

impl<'a> Backdrop<'a> {
    pub(super) fn new(instance: &'a Instance, sample: &'a PlanSample, options: &ViewOptions, pixels: u32) -> Self {
        let (grid, terrain) = (instance.grid(), Terrain::new(instance.grid()));
        // From a corner, walls and other heat hide most of a heat map.
        let camera = options.camera.unwrap_or(if options.heat.is_some() { Camera::Above } else { Camera::Corner });
        let is_from_above = camera == Camera::Above || !grid.is_3d();
        let pixels = options.pixels.unwrap_or(pixels);
        let legend = Legend::fitting(pixels);
        let mut canvas = Canvas::framing(grid.size(), is_from_above, pixels, legend.map_or([0; 2], Legend::size));

        let heat = options.heat.map(|kind| (kind, sample.heat(kind)));
        let levels = heat.as_ref().map(|(_, (levels, _))| (levels.as_slice(), sample.heat_bins));
        let draw = if is_from_above { draw_from_above } else { draw_from_a_corner };
        draw(&mut canvas, grid.size(), &terrain, levels);
        match (legend, heat) {
            (Some(legend), Some((kind, (_, peak)))) => legend.draw_heat_scale(&mut canvas, kind, peak),
            (Some(legend), None) => legend.draw_wheel(&mut canvas),
            (None, _) => {}
        }
        let omissions = sample.omissions(instance.agents()).into_iter().chain(terrain.omission()).collect();
        Self {
            instance,
            sample,
            canvas,
            legend,
            zones: zones::marks(instance),
            subdued: options.heat.is_some(),
            omissions,
        }
    }

    /// The agents at a frame of the sample, or between two.
    pub(super) fn draw(&self, frame: f32) -> Canvas {
        let (mut canvas, sample, size) = (self.canvas.clone(), self.sample, self.instance.grid().size());
        let radius = (canvas.scale * if self.subdued { 0.2 } else { 0.42 }).max(0.7 * OVERSAMPLING as f32);
        let stride = sample.times.windows(2).next().map_or(1, |pair| pair[1] - pair[0]) as usize;
        let trail = if self.subdued { 0.0 } else { frame.min((TRAIL_STEPS / stride) as f32) };
        let centre = |member, frame| Some(self.canvas.project(sample.place(member, frame)?.map(|side| side + 0.5)));
        let goals = sample.agents.iter().map(|&agent| self.instance.tasks()[agent as usize].goal);
        let colour_of = |goal| if self.subdued { colour::PALE } else { colour::of_hue(colour::hue_of(goal, size)) };
        let colours: Vec<_> = goals.clone().map(colour_of).collect();

        // 1. The trails: dots that shrink and fade with age, three to a radius and 24 to a step at most.
        let dots = (trail * stride as f32 * (canvas.scale / radius * 3.0).min(24.0)) as usize;
        for (member, &colour) in colours.iter().enumerate().filter(|&(member, _)| sample.place(member, frame).is_some())
        {
            for dot in (1..=dots).rev() {
                let age = dot as f32 / dots as f32;
                let (now, later) =
                    (centre(member, frame - age * trail), centre(member, frame - (age - 1.0 / dots as f32) * trail));
                if let Some(now) = now.filter(|_| now != later) {
                    canvas.disc(now, radius * (0.7 - 0.35 * age), colour, 0.16 * (1.0 - age), false);
                }
            }
        }

        // 2. The agents. One that has arrived is smaller and dimmer.
        for ((member, goal), colour) in goals.enumerate().zip(colours) {
            let (Some(place), Some(centre)) = (sample.place(member, frame), centre(member, frame)) else { continue };
            let arrived = place == sample.later_goal(member, frame).unwrap_or(goal).map(|side| side as f32);
            let (radius, colour) = if arrived { (radius * 0.8, blend(FLOOR, colour, 0.72)) } else { (radius, colour) };
            canvas.disc(centre, radius, colour, 1.0, size[2] > 1);
        }

        // 3. The zones, and the step.
        let time = sample.times[frame as usize];
        for ZoneMark { colour, lines, .. } in
            self.zones.iter().filter(|mark| (mark.times[0]..mark.times[1]).contains(&time))
        {
            lines.iter().for_each(|&line| canvas.line(line, *colour));
        }
        if let Some(legend) = self.legend {
            legend.draw_step(&mut canvas, time);
        }
        canvas
    }
}

/// Draws the step of the options, or else the one a quarter of the way through.
pub(super) fn write_png(out: &mut dyn Write, plan: &StoredPlan, options: &ViewOptions) -> io::Result<Omissions> {
    let step = options.step.unwrap_or(plan.steps() / 4);
    let times = (step.saturating_sub(TRAIL_STEPS) as u32..=step as u32).collect();
    let sample = PlanSample::take(plan, options.sample.unwrap_or(AGENTS), times)?;
    let backdrop = Backdrop::new(&plan.loaded.instance, &sample, options, PIXELS);
    let canvas = backdrop.draw((sample.times.len() - 1) as f32);
    let mut encoder = png::Encoder::new(out, canvas.size[0] as u32, canvas.size[1] as u32);
    encoder.set_color(png::ColorType::Rgb);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(canvas.pixels().as_flattened())?;
    writer.finish()?;
    Ok(backdrop.omissions)
}
