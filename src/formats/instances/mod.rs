//! Maps and tasks, one file for each family of formats.

pub(super) mod array;
pub(super) mod bare_rows;
mod choice;
pub(super) mod frame;
pub(super) mod image;
mod misreading;
pub(super) mod moving_ai;
mod multi_robot;
pub(super) mod pibt2;
mod pogema;
mod ros;
pub(super) mod sheet;
pub(super) mod task_list;
pub(super) mod voxel;
pub(super) mod yaml_file;

use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

pub use self::choice::MapChoice;
use self::frame::MapFrame;
pub(crate) use self::misreading::Misreading;
use crate::scenes::random_tasks;
use crate::support::random::Random;
use crate::world::Regions;
use crate::{Conditions, Error, Grid, Moves, Point, Result, Task};

/// A map, with whatever else its file tells.
pub(super) struct MapFile {
    pub(super) grid: Grid,
    /// Those of a stored plan.
    pub(super) moves: Option<Moves>,
    /// A second file that was read.
    pub(super) companion: Option<PathBuf>,
    /// Where random starts and random goals may lie, if not anywhere.
    pub(super) places: Option<[Vec<Point>; 2]>,
    /// Which cells the format takes as free, for a map that seems to be meant the other way round.
    pub(super) legend: Option<String>,
    pub(super) frame: Option<MapFrame>,
    /// Those of a stored plan.
    pub(super) conditions: Conditions,
    /// Whether the format takes `--map-name`, and whether it has a scale of its own.
    pub(super) is_chosen_by_name: bool,
    pub(super) is_scaled: bool,
}

impl MapFile {
    pub(super) fn new(grid: Grid) -> Self {
        let (moves, companion, places, legend, frame, conditions) = Default::default();
        Self { grid, moves, companion, places, legend, frame, conditions, is_chosen_by_name: false, is_scaled: false }
    }

    pub(super) fn with_legend(grid: Grid, legend: &str) -> Self {
        Self { legend: Some(legend.into()), ..Self::new(grid) }
    }

    /// They lie in the largest part of the map that straight moves connect.
    pub(super) fn random_tasks(&self, agents: usize, seed: u64) -> Result<Vec<Task>> {
        let Some(places) = &self.places else { return random_tasks(&self.grid, agents, seed) };
        let (regions, mut random) = (Regions::new(&self.grid, Moves::Straight), Random::new(seed));
        let mainland = regions.largest().first().map(|run| regions.of(run.start));
        let [starts, goals] = places.clone().map(|mut places| {
            places.retain(|&place| Some(regions.of(self.grid.cell(place))) == mainland);
            random.shuffle(&mut places);
            places
        });
        if agents > starts.len().min(goals.len()) {
            let [starts, goals] = [starts.len(), goals.len()];
            let cause =
                format!("{agents} agents do not fit: the map has {starts} places for starts and {goals} for goals");
            return Err(Error::input(cause));
        }
        Ok(starts.into_iter().zip(goals).take(agents).map(|(start, goal)| Task { start, goal }).collect())
    }
}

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
        // lacam passes over the rows whose map has another extension.
        let stem = map_name.rsplit_once('.').map_or(map_name.as_str(), |(stem, _)| stem);
        moving_ai::write_tasks(out, grid, &format!("{stem}.map"), tasks)
    }
}
