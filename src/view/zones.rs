//! Zones as lines, for the pictures and the page alike: the box, with arrows if it is one-way, and a cross while it is closed.

use serde::Serialize;

use super::colour::Colour;
use crate::{Instance, Zone};

const CLOSED: Colour = [255.0, 92.0, 92.0];
const ONE_WAY: Colour = [150.0, 225.0, 255.0];
const TOLL: Colour = [240.0, 200.0, 110.0];
/// The most arrows along a zone.
const ARROWS: usize = 6;

type Line = [[f32; 3]; 2];

/// How one rule of a zone is drawn.
#[derive(Serialize)]
pub(super) struct ZoneMark {
    pub(super) colour: Colour,
    pub(super) lines: Vec<Line>,
    /// It shows from the first time until before the second.
    pub(super) times: [u32; 2],
}

/// The low and the high corner. In 2D both lie on the floor.
fn corners(zone: &Zone, is_3d: bool) -> Line {
    let [x, y, z] = zone.to.map(|at| at as f32 + 1.0);
    [zone.from.map(|at| at as f32), [x, y, if is_3d { z } else { 0.0 }]]
}

fn edges(corners: Line) -> Vec<Line> {
    let corner = |ends: usize| [0, 1, 2].map(|axis| corners[ends >> axis & 1][axis]);
    let from_each = |axis: usize| {
        (0..8).filter(move |ends| ends >> axis & 1 == 0).map(move |ends| [corner(ends), corner(ends | 1 << axis)])
    };
    (0..3).flat_map(from_each).filter(|[from, to]| from != to).collect()
}

/// Arrowheads along the middle of a box.
fn arrows([low, high]: Line, (axis, sign): (usize, i32)) -> impl Iterator<Item = Line> {
    let across = usize::from(axis == 0);
    let (length, width) = (high[axis] - low[axis], high[across] - low[across]);
    let (count, size) = (((length / width) as usize).clamp(1, ARROWS), 0.3 * width.min(length));
    (0..count).flat_map(move |arrow| {
        let mut tip = [0, 1, 2].map(|axis| (low[axis] + high[axis]) / 2.0);
        tip[axis] = low[axis] + length * (arrow as f32 + 0.5) / count as f32 + sign as f32 * size / 2.0;
        [-size, size].map(|side| {
            let mut tail = tip;
            (tail[axis], tail[across]) = (tip[axis] - sign as f32 * size, tip[across] + side);
            [tail, tip]
        })
    })
}

pub(super) fn marks(instance: &Instance) -> Vec<ZoneMark> {
    let of_zone = |zone: &Zone| {
        let corners @ [[left, back, _], [right, front, top]] = corners(zone, instance.grid().is_3d());
        let mark = |colour, more: Vec<Line>, times| ZoneMark { colour, lines: [edges(corners), more].concat(), times };
        let cross = vec![[[left, back, top], [right, front, top]], [[left, front, top], [right, back, top]]];
        [
            zone.toll.map(|_| mark(TOLL, Vec::new(), [0, u32::MAX])),
            zone.one_way.map(|heading| mark(ONE_WAY, arrows(corners, heading.along()).collect(), [0, u32::MAX])),
            zone.closed.map(|times| mark(CLOSED, cross, times)),
        ]
    };
    instance.zones().iter().flat_map(of_zone).flatten().collect()
}
