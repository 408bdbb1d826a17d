//! The colours of the pictures and the page.

use crate::Point;

/// Red, green and blue, from 0 to 255.
pub(super) type Colour = [f32; 3];

pub(super) const BACKGROUND: Colour = [11.0, 15.0, 25.0];
pub(super) const FLOOR: Colour = [21.0, 28.0, 44.0];
pub(super) const WALL: Colour = [66.0, 80.0, 110.0];
/// Agents under a heat map, where colour means heat alone.
pub(super) const PALE: Colour = [200.0, 210.0, 230.0];
pub(super) const ACCENT: Colour = [94.0, 234.0, 212.0];

/// Round the colour wheel and back to the first.
const WHEEL: [Colour; 7] = [
    [255.0, 110.0, 110.0],
    [255.0, 196.0, 72.0],
    [140.0, 235.0, 110.0],
    [56.0, 225.0, 225.0],
    [105.0, 155.0, 255.0],
    [226.0, 120.0, 255.0],
    [255.0, 110.0, 110.0],
];
/// From cold to hot.
const HEAT_RAMP: [Colour; 5] =
    [[40.0, 24.0, 84.0], [112.0, 32.0, 128.0], [204.0, 62.0, 96.0], [250.0, 150.0, 60.0], [255.0, 244.0, 170.0]];

pub(super) fn blend(from: Colour, to: Colour, share: f32) -> Colour {
    [0, 1, 2].map(|channel| from[channel] + (to[channel] - from[channel]) * share)
}

fn ramp(stops: &[Colour], share: f32) -> Colour {
    let position = share.clamp(0.0, 1.0) * (stops.len() - 1) as f32;
    let stop = (position as usize).min(stops.len() - 2);
    blend(stops[stop], stops[stop + 1], position - stop as f32)
}

/// How many colours agents have.
pub(super) const HUES: u8 = 36;

/// An agent's hue is its goal's direction from the map's centre, so a mixed crowd sorts itself into a wheel.
pub(super) fn hue_of(goal: Point, size: [u32; 3]) -> u8 {
    let [x, y] = [0, 1].map(|axis| (goal[axis] as f32 + 0.5) / size[axis] as f32 - 0.5);
    // One whole turn keeps the angle positive, and the rest turns the wheel a little.
    ((y.atan2(x) / std::f32::consts::TAU + 1.08) * f32::from(HUES)) as u8 % HUES
}

pub(super) fn of_hue(hue: u8) -> Colour {
    ramp(&WHEEL, f32::from(hue) / f32::from(HUES))
}

pub(super) fn of_heat(level: u8) -> Colour {
    ramp(&HEAT_RAMP, f32::from(level) / 255.0)
}
