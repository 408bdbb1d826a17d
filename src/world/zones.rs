//! Boxes of the map in which a rule holds.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Grid, Move, Point};

/// The longest plan, and so the latest time that a task or a zone can name.
pub(crate) const MAX_STEPS: usize = 1 << 27;

/// The way along an axis that a one-way zone allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Heading {
    /// Towards higher columns.
    #[serde(rename = "+x", alias = "x", alias = "+X")]
    PlusX,
    /// Towards lower columns.
    #[serde(rename = "-x", alias = "-X")]
    MinusX,
    /// Towards higher rows, which is down the map.
    #[serde(rename = "+y", alias = "y", alias = "+Y")]
    PlusY,
    /// Towards lower rows.
    #[serde(rename = "-y", alias = "-Y")]
    MinusY,
    /// Upwards.
    #[serde(rename = "+z", alias = "z", alias = "+Z")]
    PlusZ,
    /// Downwards.
    #[serde(rename = "-z", alias = "-Z")]
    MinusZ,
}

impl Heading {
    /// Its axis, and its sign along that.
    pub(crate) fn along(self) -> (usize, i32) {
        (self as usize / 2, if (self as usize).is_multiple_of(2) { 1 } else { -1 })
    }
}

/// A box with one or more rules.
///
/// ```
/// use guardpibt::{Heading, Zone};
///
/// let aisle = Zone::new([4, 2, 0], [20, 2, 0]).one_way(Heading::PlusX).closed(300..500);
/// assert_eq!(aisle.closed, Some([300, 500]));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[must_use]
#[non_exhaustive]
pub struct Zone {
    /// The corner with the least coordinates.
    pub from: Point,
    /// The opposite corner. Both lie inside the box.
    pub to: Point,
    /// No move with both ends in the box goes against this heading.
    pub one_way: Option<Heading>,
    /// Nobody stands in the box from the first time until before the second.
    pub closed: Option<[u32; 2]>,
    /// Routes avoid the box as if each move in it were longer by this share. The plan's cost ignores it.
    pub toll: Option<f64>,
}

// An instance takes no toll that is not finite.
impl Eq for Zone {}

impl Zone {
    /// The box between any two opposite corners, still without a rule.
    pub fn new(one: Point, other: Point) -> Self {
        let corner = |pick: fn(u32, u32) -> u32| [0, 1, 2].map(|axis| pick(one[axis], other[axis]));
        Self { from: corner(u32::min), to: corner(u32::max), one_way: None, closed: None, toll: None }
    }

    /// With that field set.
    pub fn one_way(self, heading: Heading) -> Self {
        Self { one_way: Some(heading), ..self }
    }

    /// With that field set.
    pub fn closed(self, times: Range<u32>) -> Self {
        Self { closed: Some([times.start, times.end]), ..self }
    }

    /// With that field set.
    pub fn toll(self, toll: f64) -> Self {
        Self { toll: Some(toll), ..self }
    }

    #[inline]
    pub(crate) fn contains(&self, point: Point) -> bool {
        (0..3).all(|axis| (self.from[axis]..=self.to[axis]).contains(&point[axis]))
    }

    /// Whether the point lies in the box, or one move from it.
    #[inline]
    pub(crate) fn is_near(&self, point: Point) -> bool {
        (0..3).all(|axis| point[axis] + 1 >= self.from[axis] && point[axis] <= self.to[axis] + 1)
    }

    /// Whether a move from a point in the box breaks its one-way rule.
    pub(crate) fn forbids(&self, point: Point, step: Move) -> bool {
        let is_against = |(axis, sign): (usize, i32)| step.offset()[axis] == -sign;
        self.one_way.map(Heading::along).is_some_and(is_against) && self.contains(step.apply(point))
    }

    /// All its points, free or not, with x running fastest.
    pub(crate) fn points(&self) -> impl Iterator<Item = Point> + use<> {
        let ([left, top, bottom], [right, last_row, ceiling]) = (self.from, self.to);
        let rows = (bottom..=ceiling).flat_map(move |z| (top..=last_row).map(move |y| (y, z)));
        rows.flat_map(move |(y, z)| (left..=right).map(move |x| [x, y, z]))
    }

    /// In words, why it cannot be a zone of this map.
    pub(crate) fn fault(&self, grid: &Grid) -> Option<String> {
        let outside = [self.from, self.to].into_iter().find(|&corner| !grid.contains(corner));
        Some(match (outside, self.closed, self.toll) {
            (Some(corner), ..) => format!("the corner {} is outside the map", grid.show(corner)),
            _ if !self.contains(self.from) => "a coordinate of `from` is above that of `to`".into(),
            (_, None, None) if self.one_way.is_none() => "it has no rule: `one_way`, `closed` or `toll`".into(),
            (_, Some([first, end]), _) if first >= end => format!("it closes at {first}, but opens at {end}"),
            (_, Some([_, end]), _) if end as usize > MAX_STEPS => {
                format!("it opens at {end}, beyond the {MAX_STEPS} steps of a plan; block its cells in the map instead")
            }
            (.., Some(toll)) if !(toll >= 0.0 && toll.is_finite()) => {
                format!("the toll is {toll}; it must be 0 or more")
            }
            _ if !grid.is_3d() && self.one_way.is_some_and(|heading| heading.along().0 == 2) => {
                "it is one-way along z, and the map is 2D".into()
            }
            _ => return None,
        })
    }
}
