//! Maps and tasks, one file for each family of formats.

pub(super) mod array;
pub(super) mod moving_ai;
pub(super) mod multi_robot;
pub(super) mod sheet;
pub(super) mod task_list;
pub(super) mod voxel;

use std::io::{self, Write};
use std::ops::Range;

use crate::{Grid, Task};

/// The runs of one row as ranges of x: free, blocked, free and so on. Only the first can be empty.
pub(crate) fn row_runs(grid: &Grid, y: u32, z: u32) -> impl Iterator<Item = (Range<u32>, bool)> {
    let (origin, width) = (grid.cell([0, y, z]), grid.size()[0]);
    let (mut x, mut free) = (0, false);
    std::iter::from_fn(move || {
        let start = x;
        free = !free;
        while x < width {
            let bits = grid.free_bits(origin + x);
            let alike = if free { bits.trailing_ones() } else { bits.trailing_zeros() };
            x = width.min(x + alike);
            if alike < 64 {
                break;
            }
        }
        (start < width).then_some((start..x, free))
    })
}

/// `65×81` or `105×132×105`.
pub(super) fn show_size([width, height, depth]: [u32; 3]) -> String {
    if depth == 1 { format!("{width}×{height}") } else { format!("{width}×{height}×{depth}") }
}

/// A `.map` in 2D, a `.3dmap` in 3D.
pub(crate) fn write_map(out: &mut dyn Write, grid: &Grid) -> io::Result<()> {
    if grid.is_3d() { voxel::write_map(out, grid) } else { moving_ai::write_map(out, grid) }
}

/// A `.scen` in 2D, a `.3dscen` in 3D.
pub(crate) fn write_scenario(out: &mut dyn Write, grid: &Grid, map_name: &str, tasks: &[Task]) -> io::Result<()> {
    let map_name = super::text::one_line(map_name);
    if grid.is_3d() {
        voxel::write_tasks(out, &map_name, tasks)
    } else {
        moving_ai::write_tasks(out, grid, &map_name, tasks)
    }
}
