//! The map at a resolution that can be drawn.

use crate::formats::row_runs;
use crate::{Grid, Point};

/// The most bins of a 2D map, and the longest side that every browser's canvas takes.
const FLAT_BINS: usize = 16 << 20;
const LONGEST_SIDE: u32 = 8192;
/// The most bins and boxes of a 3D map.
const SOLID_BINS: usize = 32 << 20;
const MAX_BOXES: usize = 120_000;

/// A division of the map into cubes of `scale` cells a side.
#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(super) struct Bins {
    pub(super) scale: u32,
    pub(super) size: [u32; 3],
}

impl Bins {
    /// The finest division into at most `limit` bins.
    pub(super) fn at_most(limit: usize, grid: &Grid) -> Self {
        let divisions = (1..).map(|scale| Self { scale, size: grid.size().map(|side| side.div_ceil(scale)) });
        let fits = |bins: &Self| bins.count() <= limit.max(1) && bins.size.iter().all(|&side| side <= LONGEST_SIDE);
        divisions.into_iter().find(fits).expect("one bin always fits")
    }

    pub(super) fn count(self) -> usize {
        self.size.iter().map(|&side| side as usize).product()
    }

    pub(super) fn index(self, [x, y, z]: Point) -> usize {
        (z as usize * self.size[1] as usize + y as usize) * self.size[0] as usize + x as usize
    }

    pub(super) fn bin(self, index: usize) -> Point {
        let [width, height, _] = self.size.map(|side| side as usize);
        [index % width, index / width % height, index / width / height].map(|coordinate| coordinate as u32)
    }
}

pub(super) struct Terrain {
    pub(super) bins: Bins,
    /// 2D: how much of each bin is blocked, from 0 to 255.
    pub(super) cover: Vec<u8>,
    /// 3D: the obstacles, each as its least and its past-the-end corner, in cells.
    pub(super) boxes: Vec<[Point; 2]>,
}

impl Terrain {
    pub(super) fn new(grid: &Grid) -> Self {
        let mut bins = Bins::at_most(if grid.is_3d() { SOLID_BINS } else { FLAT_BINS }, grid);
        if !grid.is_3d() {
            return Self { bins, cover: cover(grid, bins), boxes: Vec::new() };
        }
        loop {
            if let Some(boxes) = merge(cover(grid, bins), bins, grid.size()) {
                return Self { bins, cover: Vec::new(), boxes };
            }
            bins = Bins::at_most(bins.count() / 2, grid);
        }
    }

    /// By column of bins, the height in cells of its highest obstacle. Empty in 2D.
    pub(super) fn tops(&self) -> Vec<u32> {
        let Bins { scale, size: [width, height, _] } = self.bins;
        let mut tops = vec![0; if self.cover.is_empty() { (width * height) as usize } else { 0 }];
        for &[low, high] in &self.boxes {
            let span = |axis: usize| low[axis] / scale..high[axis].div_ceil(scale);
            for column in span(1).flat_map(|y| span(0).map(move |x| self.bins.index([x, y, 0]))) {
                tops[column] = tops[column].max(high[2]);
            }
        }
        tops
    }

    pub(super) fn omission(&self) -> Option<String> {
        (self.bins.scale > 1).then(|| format!("the map in blocks of {} cells a side", self.bins.scale))
    }
}

/// How much of each bin is blocked, from 0 to 255. It counts one row of bins at a time.
fn cover(grid: &Grid, bins: Bins) -> Vec<u8> {
    let ([_, height, depth], scale) = (grid.size(), bins.scale);
    let span = |bin: u32, side: u32| bin * scale..side.min((bin + 1) * scale);
    let (mut cover, mut counts) = (Vec::with_capacity(bins.count()), vec![0_u32; bins.size[0] as usize]);
    for (y, z) in (0..bins.size[2]).flat_map(|z| (0..bins.size[1]).map(move |y| (y, z))) {
        let (rows, layers) = (span(y, height), span(z, depth));
        for (y, z) in layers.clone().flat_map(|z| rows.clone().map(move |y| (y, z))) {
            let blocked = row_runs(grid, y, z).filter(|(_, free)| !free).flat_map(|(run, _)| run);
            blocked.for_each(|x| counts[(x / scale) as usize] += 1);
        }
        cover.extend((0..).zip(&mut counts).map(|(x, count)| match std::mem::take(count) as usize {
            0 => 0,
            count => (255 * count / (span(x, grid.size()[0]).len() * rows.len() * layers.len())) as u8,
        }));
    }
    cover
}

/// Covers the solid bins with boxes, each grown along x, then y, then z. `None` if that takes too many.
fn merge(mut cover: Vec<u8>, bins: Bins, size: [u32; 3]) -> Option<Vec<[Point; 2]>> {
    // Low, so that a hull one cell thick survives a coarser scale: it covers 255 / scale of a bin.
    let least_solid = (200 / bins.scale).max(32) as u8;
    let rows = |low: Point, high: Point| {
        let firsts = (low[2]..high[2]).flat_map(move |z| (low[1]..high[1]).map(move |y| bins.index([low[0], y, z])));
        firsts.map(move |first| first..first + (high[0] - low[0]) as usize)
    };
    let mut boxes = Vec::new();
    for index in 0..cover.len() {
        if cover[index] < least_solid {
            continue;
        }
        let low = bins.bin(index);
        let mut high = low.map(|coordinate| coordinate + 1);
        for axis in 0..3 {
            while high[axis] < bins.size[axis] {
                let (mut slab, mut grown) = (low, high);
                (slab[axis], grown[axis]) = (high[axis], high[axis] + 1);
                if !rows(slab, grown).all(|row| cover[row].iter().all(|&share| share >= least_solid)) {
                    break;
                }
                high = grown;
            }
        }
        rows(low, high).for_each(|row| cover[row].fill(0));
        boxes.push([low, high].map(|corner| [0, 1, 2].map(|axis| size[axis].min(corner[axis] * bins.scale))));
        if boxes.len() > MAX_BOXES {
            return None;
        }
    }
    Some(boxes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn boxes_cover_each_obstacle_once_and_nothing_else() {
        let (mut grid, mut random) = (Grid::new([70, 5, 4]).unwrap(), Random::new(1));
        let points: Vec<Point> = grid.free_cells().map(|cell| grid.point(cell)).collect();
        points.iter().for_each(|&point| grid.set_blocked(point, random.below(3) > 0));
        let boxes = Terrain::new(&grid).boxes;
        for point in points {
            let holds = |[low, high]: &&[Point; 2]| (0..3).all(|axis| (low[axis]..high[axis]).contains(&point[axis]));
            assert_eq!(boxes.iter().filter(holds).count(), usize::from(!grid.is_free(point)));
        }
    }

    #[test]
    fn a_coarse_bin_holds_its_blocked_share() {
        let grid = Grid::from_rows(&["@.@", "..@", "@@."]);
        assert_eq!(cover(&grid, Bins::at_most(4, &grid)), [63, 255, 255, 0]);
    }
}
