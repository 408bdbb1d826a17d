//! A small software renderer: parallelograms and discs, with a depth buffer, in a parallel projection.

use super::colour::{BACKGROUND, Colour, blend};

/// Samples along each side of a pixel.
pub(super) const OVERSAMPLING: usize = 2;

/// Column, row and nearness on the canvas.
pub(super) type CanvasPoint = [f32; 3];

#[derive(Clone)]
pub(super) struct Canvas {
    /// In pixels.
    pub(super) size: [usize; 2],
    /// Samples along a cell's side.
    pub(super) scale: f32,
    axes: [CanvasPoint; 3],
    origin: CanvasPoint,
    colours: Vec<[u8; 3]>,
    nearness: Vec<f32>,
}

impl Canvas {
    /// Frames a map, from above or from a corner. `pixels` is the longer side, and `footer` the room that stays free below.
    pub(super) fn framing(map: [u32; 3], is_from_above: bool, pixels: u32, footer: [usize; 2]) -> Self {
        // 1. Project the map's axes, for a camera turned about z and tilted down by these angles in radians.
        let (turn, tilt) = if is_from_above { (0.0, std::f32::consts::FRAC_PI_2) } else { (0.5_f32, 0.62_f32) };
        let ((turn_sin, turn_cos), (tilt_sin, tilt_cos)) = (turn.sin_cos(), tilt.sin_cos());
        let axes = [
            [turn_cos, turn_sin * tilt_sin, turn_sin * tilt_cos],
            [-turn_sin, turn_cos * tilt_sin, turn_cos * tilt_cos],
            [0.0, -tilt_cos, tilt_sin],
        ];

        // 2. Scale the projected map to the picture, less a margin, and centre it.
        let reach = |side: usize| (0..3).map(move |axis| axes[axis][side] * map[axis] as f32);
        let extent = [0, 1].map(|side| reach(side).map(f32::abs).sum::<f32>());
        let margin = pixels as f32 * 0.02;
        let room = [0, footer[1]].map(|taken| pixels as f32 - 2.0 * margin - taken as f32);
        let zoom = (room[0] / extent[0]).min(room[1] / extent[1]);
        let [width, height] = extent.map(|length| ((length * zoom + 2.0 * margin).round() as usize).max(1));
        let (frame, scale) = ([width.max(footer[0]), height], zoom * OVERSAMPLING as f32);
        let centre = |side: usize| ((frame[side] * OVERSAMPLING) as f32 - reach(side).sum::<f32>() * scale) / 2.0;
        let size = [frame[0], height + footer[1]];
        let samples = size[0] * size[1] * OVERSAMPLING * OVERSAMPLING;
        Self {
            size,
            scale,
            axes: axes.map(|axis| axis.map(|part| part * scale)),
            origin: [centre(0), centre(1), 0.0],
            colours: vec![BACKGROUND.map(|channel| channel as u8); samples],
            nearness: vec![f32::MIN; samples],
        }
    }

    pub(super) fn project(&self, place: [f32; 3]) -> CanvasPoint {
        [0, 1, 2].map(|side| self.origin[side] + (0..3).map(|axis| place[axis] * self.axes[axis][side]).sum::<f32>())
    }

    /// The samples whose centres lie in a rectangle: index, column and row.
    fn samples(&self, low: [f32; 2], high: [f32; 2]) -> impl Iterator<Item = (usize, f32, f32)> + use<> {
        let [width, height] = self.size.map(|side| side * OVERSAMPLING);
        let span =
            move |side: usize, limit: usize| low[side].round() as usize..(high[side].round() as usize).min(limit);
        span(1, height).flat_map(move |y| span(0, width).map(move |x| (y * width + x, x as f32 + 0.5, y as f32 + 0.5)))
    }

    fn paint(&mut self, index: usize, colour: Colour, opacity: f32) {
        self.colours[index] =
            blend(self.colours[index].map(f32::from), colour, opacity).map(|channel| (channel + 0.5) as u8);
    }

    /// Fills a rectangle of the map that spans two axes. `shade` gets the cells from its corner along each.
    pub(super) fn face(&mut self, corner: [f32; 3], spans: [(usize, f32); 2], shade: impl Fn(f32, f32) -> Colour) {
        let (corner, [(one, one_length), (other, other_length)]) = (self.project(corner), spans);
        let (one, other) = (self.axes[one], self.axes[other]);
        let bound = |pick: fn(f32, f32) -> f32| {
            [0, 1].map(|side| corner[side] + pick(one[side] * one_length, 0.0) + pick(other[side] * other_length, 0.0))
        };
        // Cramer's rule takes a sample back to its cells along the two axes.
        let area = one[0] * other[1] - one[1] * other[0];
        for (index, x, y) in self.samples(bound(f32::min), bound(f32::max)) {
            let (x, y) = (x - corner[0], y - corner[1]);
            let (along, across) = ((x * other[1] - y * other[0]) / area, (y * one[0] - x * one[1]) / area);
            let nearness = corner[2] + along * one[2] + across * other[2];
            if (0.0..one_length).contains(&along)
                && (0.0..other_length).contains(&across)
                && nearness >= self.nearness[index]
            {
                self.nearness[index] = nearness;
                self.paint(index, shade(along, across), 1.0);
            }
        }
    }

    /// A disc that faces the viewer. An opaque one hides what is behind it, and may be lit like a ball.
    pub(super) fn disc(
        &mut self,
        [column, row, nearness]: CanvasPoint,
        radius: f32,
        colour: Colour,
        opacity: f32,
        lit: bool,
    ) {
        for (index, x, y) in self.samples([column - radius, row - radius], [column + radius, row + radius]) {
            let (x, y) = ((x - column) / radius, (y - row) / radius);
            if x * x + y * y <= 1.0 && nearness >= self.nearness[index] {
                // The light is brightest above and to the left of the centre.
                let light = if lit { 1.0 - 0.22 * ((x + 0.35).powi(2) + (y + 0.45).powi(2)) } else { 1.0 };
                self.paint(index, colour.map(|channel| channel * light), opacity);
                if opacity == 1.0 {
                    self.nearness[index] = nearness;
                }
            }
        }
    }

    /// A line one pixel wide between two places, over all that is drawn so far.
    pub(super) fn line(&mut self, ends: [[f32; 3]; 2], colour: Colour) {
        let [from, to] = ends.map(|end| self.project(end));
        let dots = (to[0] - from[0]).hypot(to[1] - from[1]).ceil().max(1.0);
        for share in (0..=dots as usize).map(|dot| dot as f32 / dots) {
            let [column, row] = [0, 1].map(|side| from[side] + (to[side] - from[side]) * share);
            self.disc([column, row, f32::MAX], 0.6 * OVERSAMPLING as f32, colour, 0.6, false);
        }
    }

    /// Paints over some pixels. `shade` gets the shares of their width and height, and may leave a place as it is.
    pub(super) fn rectangle(
        &mut self,
        corner: [usize; 2],
        size: [usize; 2],
        shade: impl Fn([f32; 2]) -> Option<Colour>,
    ) {
        let [[left, top], [width, height]] = [corner, size].map(|pair| pair.map(|side| (side * OVERSAMPLING) as f32));
        for (index, x, y) in self.samples([left, top], [left + width, top + height]) {
            if let Some(colour) = shade([(x - left) / width, (y - top) / height]) {
                self.paint(index, colour, 1.0);
            }
        }
    }

    /// A bar along the bottom edge.
    pub(super) fn bar(&mut self, share: f32, colour: Colour) {
        let [width, height] = self.size;
        self.rectangle([0, height.saturating_sub(2)], [width, 2], |[along, _]| (along < share).then_some(colour));
    }

    /// The picture, row by row.
    pub(super) fn pixels(&self) -> Vec<[u8; 3]> {
        let width = self.size[0] * OVERSAMPLING;
        let mut pixels = Vec::with_capacity(self.size[0] * self.size[1]);
        for rows in self.colours.chunks(width * OVERSAMPLING) {
            pixels.extend((0..width).step_by(OVERSAMPLING).map(|x| {
                let mut sum = [0; 3];
                for sample in (0..OVERSAMPLING).flat_map(|row| &rows[row * width + x..][..OVERSAMPLING]) {
                    (0..3).for_each(|channel| sum[channel] += usize::from(sample[channel]));
                }
                sum.map(|sum| (sum / (OVERSAMPLING * OVERSAMPLING)) as u8)
            }));
        }
        pixels
    }
}
