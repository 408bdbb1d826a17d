//! The episodes that training draws: generated maps from sparse to crowded, or the user's own.

use std::sync::Arc;

use super::layouts::{generated_map, spread, structured};
use super::recipe::Recipe;
use super::window::WindowTables;
use crate::formats::read_map;
use crate::guidance::GuidanceSettings;
use crate::pibt::Executor;
use crate::scenes::{Scene, random_tasks};
use crate::solver::{FieldKeeper, Method, Settings, first_fields};
use crate::support::random::Random;
use crate::world::{ProblemKind, Regions};
use crate::{Error, Grid, Instance, Moves, Point, Result, Task};

/// An episode keeps an exact field for each agent, of a byte a cell.
const MAX_FIELD_BYTES: usize = 1 << 30;

/// The tries to find an episode that has prices.
const DRAWS: usize = 8;
const STRUCTURED_SHARE: f32 = 0.4;
/// In a lifelong episode with stations, each has at least and at most so many agents.
const FEWEST_AT_A_STATION: f32 = 1.5;
const MOST_AT_A_STATION: f32 = 12.0;

/// The agents on their starts, and what renews their prices.
#[derive(Clone)]
pub(super) struct Episode {
    pub(super) executor: Executor,
    pub(super) keeper: FieldKeeper,
    pub(super) guidance: GuidanceSettings,
    /// In a lifelong episode, every second goal is one of these, if there are any.
    pub(super) stations: Vec<Point>,
}

impl Episode {
    pub(super) fn new(instance: &Instance, method: Method, seed: u64) -> Result<Self> {
        let settings = Settings { seed, method, ..Settings::default() }.in_force(instance.is_lifelong());
        let (fields, keeper) = first_fields(instance, &settings)?;
        Ok(Self {
            executor: Executor::new(Arc::new(fields), settings.pibt, seed),
            keeper,
            guidance: settings.guidance,
            stations: Vec::new(),
        })
    }
}

pub(super) struct Curriculum {
    pub(super) maps: Vec<Grid>,
    /// The typical population, which depends on the phase.
    pub(super) agents: usize,
    kind: ProblemKind,
    /// If there is one move model: whether it has diagonals, and whether it is a 3D one.
    only: Option<(bool, bool)>,
    cuts_corners: bool,
    method: Method,
}

fn mainland(grid: &Grid) -> usize {
    Regions::new(grid, Moves::Straight).largest().iter().map(ExactSizeIterator::len).sum()
}

/// The instance under a random symmetry of the grid that keeps the vertical axis vertical.
fn reflected(grid: &Grid, tasks: &[Task], random: &mut Random) -> Result<(Grid, Vec<Task>)> {
    let (size, bits) = (grid.size(), random.bits());
    let turn = |[x, y, z]: Point| if bits & 8 == 0 { [x, y, z] } else { [y, x, z] };
    let image = |point: Point| {
        turn([0, 1, 2].map(|axis| if bits >> axis & 1 == 0 { point[axis] } else { size[axis] - 1 - point[axis] }))
    };
    let mut mirror = Grid::blocked(turn(size))?;
    grid.free_cells().for_each(|cell| mirror.set_blocked(image(grid.point(cell)), false));
    Ok((mirror, tasks.iter().map(|task| Task { start: image(task.start), goal: image(task.goal) }).collect()))
}

/// Makes some of the goals stations, and sends every second agent to one first.
fn with_stations(instance: &Instance, method: Method, seed: u64, random: &mut Random) -> Result<Episode> {
    let count = instance.agents() as f32 / spread(random, FEWEST_AT_A_STATION, MOST_AT_A_STATION);
    let stations = Vec::from_iter(instance.tasks()[..count.ceil() as usize].iter().map(|task| task.goal));
    let mut tasks = instance.tasks().to_vec();
    tasks.iter_mut().step_by(2).for_each(|task| task.goal = stations[random.below(stations.len())]);
    Ok(Episode { stations, ..Episode::new(&instance.with_tasks(tasks), method, seed)? })
}

impl Curriculum {
    pub(super) fn new(recipe: &Recipe) -> Result<Self> {
        let only = recipe.moves.as_deref().map(|count| (matches!(count, "8" | "26"), matches!(count, "6" | "26")));
        let agents = recipe.phases()[0].agents as usize;
        let bytes_per_cell = 2 * agents + if recipe.lifelong { WindowTables::BYTES_PER_CELL } else { 0 };
        let read = |path: &std::path::PathBuf| {
            let grid = read_map(path, &recipe.ignore)?;
            let fault = if only.is_some_and(|(_, solid)| solid != grid.is_3d()) {
                Error::input("--moves does not fit the map").with_hint("a 2D map takes 4 or 8, a 3D map 6 or 26")
            } else if mainland(&grid) < 4 {
                Error::input("fewer than 4 free cells are connected, which leaves nothing to learn")
            } else if grid.cell_count() * bytes_per_cell > MAX_FIELD_BYTES {
                Error::input(format!("the fields of {} agents on this map need more than 1 GiB an episode", 2 * agents))
                    .with_hint("lower -N, or train on a typical part of the map")
            } else {
                return Ok(grid);
            };
            Err(fault.in_file(path))
        };
        Ok(Self {
            maps: recipe.map.iter().map(read).collect::<Result<_>>()?,
            agents,
            kind: if recipe.lifelong { ProblemKind::Lifelong } else { ProblemKind::OneShot },
            only,
            cuts_corners: recipe.cut_corners || recipe.method == Method::Paper && !recipe.strict_diagonals,
            method: recipe.method,
        })
    }

    /// The episode of a seed. Unless the maps are the user's, some have structured traffic, or in a lifelong run stations.
    pub(super) fn draw(&self, seed: u64) -> Result<Episode> {
        let random = &mut Random::new(seed);
        self.draw_of_kind(self.kind == ProblemKind::OneShot && self.draws_structured(random), random)
    }

    fn draws_structured(&self, random: &mut Random) -> bool {
        self.maps.is_empty() && random.unit() < STRUCTURED_SHARE
    }

    /// One that has prices, if a few draws give one.
    pub(super) fn draw_priced(&self, seed: u64) -> Result<Option<Episode>> {
        let random = &mut Random::new(seed);
        let is_structured = self.draws_structured(random);
        let mut draws = (0..DRAWS).map(|_| self.draw_of_kind(is_structured, random));
        draws
            .find(|draw| draw.as_ref().map_or(true, |episode| episode.executor.distances().prices().is_some()))
            .transpose()
    }

    fn draw_of_kind(&self, is_structured: bool, random: &mut Random) -> Result<Episode> {
        let [usual, rare] = match self.cuts_corners {
            true => [Moves::Diagonal, Moves::StrictDiagonal],
            false => [Moves::StrictDiagonal, Moves::Diagonal],
        };
        // The paper has only diagonals, and is mostly about 3D.
        let is_papers = self.method == Method::Paper;
        let mixed = if is_papers { [usual; 4] } else { [Moves::Straight, Moves::Straight, Moves::Straight, usual] };
        let mixed = if random.below(16) == 0 { rare } else { mixed[random.below(mixed.len())] };
        let moves = self.only.map_or(mixed, |(has_diagonals, _)| if has_diagonals { usual } else { Moves::Straight });
        let agents = (self.agents as f32 * spread(random, 0.5, 2.0)).ceil() as usize;
        let rarity_of_3d = if is_papers {
            2
        } else if is_structured {
            4
        } else {
            8
        };
        let solid = self.only.map_or(random.below(rarity_of_3d) == 0, |(_, solid)| solid);
        let scatter = |grid: Grid, agents: usize, seed: u64| {
            random_tasks(&grid, agents.min(mainland(&grid) / 2).max(1), seed).map(|tasks| (grid, tasks))
        };
        let (grid, tasks) = if !self.maps.is_empty() {
            scatter(self.maps[random.below(self.maps.len())].clone(), agents, random.bits())?
        } else if is_papers && solid && is_structured {
            Scene::DenseWarehouse3d.build(agents, random.bits())?
        } else if is_structured {
            let (grid, tasks) = structured(agents, solid, random)?;
            if tasks.is_empty() { scatter(grid, agents, random.bits())? } else { (grid, tasks) }
        } else if solid || random.below(4) == 0 {
            let fits = |scene: &&Scene| scene.to_string().ends_with("3d") == solid;
            let scenes: Vec<&Scene> = Scene::ALL[..Scene::EVEN].iter().filter(fits).collect();
            scenes[random.below(scenes.len())].build(agents, random.bits())?
        } else {
            // Crowded runs are long, so they get fewer agents.
            let density = spread(random, if self.kind == ProblemKind::Lifelong { 0.1 } else { 0.03 }, 0.55);
            let agents = (agents as f32 * (1.0 - density)).ceil();
            scatter(generated_map(agents / density, random)?, agents as usize, random.bits())?
        };
        let (grid, tasks) = reflected(&grid, &tasks, random)?;
        let instance = Instance::new(grid, tasks, moves)?.with_kind(self.kind);
        let seed = random.bits();
        if instance.is_lifelong() && self.draws_structured(random) {
            return with_stations(&instance, self.method, seed, random);
        }
        Episode::new(&instance, self.method, seed)
    }
}
