//! The rules of zones, as the audit reads them.

use std::collections::HashMap;

use crate::{Instance, Point, Zone};

/// The map is cut into at most so many bins along an axis.
const BINS: u32 = 64;

/// Finds the zone that a position or a move offends against. Zones go by their numbers, from 1.
pub(crate) struct ZoneCheck<'a> {
    zones: &'a [Zone],
    side: u32,
    /// By bin, the zones that reach into it.
    near: HashMap<Point, Vec<usize>, rustc_hash::FxBuildHasher>,
}

fn holds(zone: &Zone, point: Point) -> bool {
    (0..3).all(|axis| zone.from[axis] <= point[axis] && point[axis] <= zone.to[axis])
}

impl<'a> ZoneCheck<'a> {
    pub(crate) fn new(instance: &'a Instance) -> Self {
        let side = instance.grid().size().into_iter().fold(1, u32::max).div_ceil(BINS).max(8);
        let mut check = Self { zones: instance.zones(), side, near: HashMap::default() };
        for (index, zone) in instance.zones().iter().enumerate() {
            let bins = Zone::new(zone.from.map(|at| at / side), zone.to.map(|at| at / side));
            bins.points().for_each(|bin| check.near.entry(bin).or_default().push(index));
        }
        check
    }

    fn find(&self, point: Point, is_broken: impl Fn(&Zone) -> bool) -> Option<usize> {
        let near = self.near.get(&point.map(|at| at / self.side))?;
        near.iter()
            .find(|&&index| holds(&self.zones[index], point) && is_broken(&self.zones[index]))
            .map(|index| index + 1)
    }

    pub(crate) fn closed(&self, point: Point, time: u32) -> Option<usize> {
        self.find(point, |zone| zone.closed.is_some_and(|[first, end]| first <= time && time < end))
    }

    /// Whether a point is in a zone that is closed at any later time.
    pub(super) fn closes_later(&self, point: Point, time: u32) -> bool {
        self.find(point, |zone| zone.closed.is_some_and(|[_, end]| time + 1 < end)).is_some()
    }

    pub(crate) fn against(&self, from: Point, to: Point) -> Option<usize> {
        let goes_back =
            |(axis, sign): (usize, i32)| (i64::from(to[axis]) - i64::from(from[axis])) * i64::from(sign) < 0;
        self.find(from, |zone| holds(zone, to) && zone.one_way.is_some_and(|heading| goes_back(heading.along())))
    }
}
