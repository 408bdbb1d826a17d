//! A few cells in each tile, one of which every cell of the tile reaches without leaving the tile's window.

use rayon::prelude::*;

use super::batch::z_order;
use super::open::Clearance;
use super::tree::Cut;
use super::window::Window;
use crate::support::stop::Stop;
use crate::world::{Instance, Point, Regions};

/// Only the parts of the map that have agents get any.
pub(super) struct Anchors {
    bits: u32,
    /// Each after the number of its tile, sorted by that.
    points: Vec<(u64, Point)>,
    /// In the same order, the fields that lead to them.
    pub(super) fields: Vec<u32>,
}

fn tile_number(point: Point, bits: u32) -> u64 {
    z_order(point.map(|at| at >> bits))
}

fn points_of(window: Window) -> impl Iterator<Item = Point> {
    let ([x, y, z], [right, back, top]) = (window.origin, window.end());
    (z..top).flat_map(move |z| (y..back).flat_map(move |y| (x..right).map(move |x| [x, y, z])))
}

/// The most central of a tile's `cells`, then the most central of those that it does not reach in the window, and so on.
fn cover(instance: &Instance, tile: Window, window: Window, mut cells: Vec<Point>) -> Vec<Point> {
    let (grid, model) = (instance.grid(), instance.model().without_diagonals());
    let index = |point: Point| {
        let [x, y, z] = window.local(point).map(|at| at as usize);
        x + window.size[0] as usize * (y + window.size[1] as usize * z)
    };
    let off_centre = |point: &&Point| {
        (0..3).map(|axis| (2 * tile.local(**point)[axis]).abs_diff(tile.size[axis] - 1).pow(2)).sum::<u32>()
    };
    let (mut is_reached, mut anchors) = (vec![false; window.size.iter().product::<u32>() as usize], Vec::new());
    while let Some(&anchor) = cells.iter().min_by_key(off_centre) {
        // A breadth-first search, which ends when it has all of the tile.
        let (mut front, mut missing) = (std::collections::VecDeque::from([anchor]), cells.len());
        is_reached[index(anchor)] = true;
        while let Some(point) = front.pop_front().filter(|_| missing > 0) {
            missing -= usize::from(tile.contains(point));
            let next = model.valid(grid, grid.cell(point)).map(|step| step.apply(point));
            front.extend(
                next.filter(|&next| window.contains(next) && !std::mem::replace(&mut is_reached[index(next)], true)),
            );
        }
        cells.retain(|&cell| !is_reached[index(cell)]);
        anchors.push(anchor);
    }
    anchors
}

impl Anchors {
    /// None if it was stopped.
    pub(super) fn find(instance: &Instance, cut: Cut, clearance: &Clearance, stop: &Stop) -> Option<Self> {
        let (grid, regions) = (instance.grid(), Regions::new(instance.grid(), instance.moves()));
        let mut inhabited: Vec<u32> = instance.tasks().iter().map(|task| regions.of(grid.cell(task.start))).collect();
        inhabited.par_sort_unstable();
        inhabited.dedup();
        let is_inhabited = |point: &Point| inhabited.binary_search(&regions.of(grid.cell(*point))).is_ok();
        let of_tile = |corner: Point| {
            let (tile, window) = (cut.window(corner, 0, grid.size()), cut.window(corner, cut.margin, grid.size()));
            let mut anchors = match clearance.is_clear(tile) {
                true => vec![[0, 1, 2].map(|axis| corner[axis] + tile.size[axis] / 2)],
                false => cover(instance, tile, window, points_of(tile).filter(|&point| grid.is_free(point)).collect()),
            };
            anchors.retain(is_inhabited);
            (!stop.is_due()).then_some(anchors)
        };
        let tiles = Window { origin: [0; 3], size: grid.size().map(|side| side.div_ceil(1 << cut.bits)) };
        let corners = Vec::from_iter(points_of(tiles).map(|tile| tile.map(|at| at << cut.bits)));
        let found: Vec<Vec<Point>> = corners.into_par_iter().map(of_tile).collect::<Option<_>>()?;
        let mut points = Vec::from_iter(found.into_iter().flatten().map(|point| (tile_number(point, cut.bits), point)));
        points.par_sort_by_key(|&(tile, _)| tile);
        Some(Self { bits: cut.bits, points, fields: Vec::new() })
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> + '_ {
        self.points.iter().map(|&(_, point)| point)
    }

    /// Those of a point's tile, with their fields.
    pub(super) fn near(&self, point: Point) -> impl Iterator<Item = (Point, u32)> + '_ {
        let tile = tile_number(point, self.bits);
        let first = self.points.partition_point(|&(other, _)| other < tile);
        let own = self.points[first..].iter().take_while(move |&&(other, _)| other == tile);
        own.zip(&self.fields[first..]).map(|(&(_, point), &field)| (point, field))
    }
}
