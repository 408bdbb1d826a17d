//! Whole runs from stall to audit, and the tuned routines against their plain twins.

mod completeness;
mod mechanisms;
mod refinement;
mod routers;

use std::sync::Arc;

use super::settings::Mechanism;
use super::{Outcome, Settings, Watch, complete};
use crate::control::Stop;
use crate::distance::Distances;
use crate::pibt::{self, Executor, Order};
use crate::plan::{Recording, Report, audit};
use crate::random::Random;
use crate::world::{Grid, Instance, Moves, Regions, Task};

const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];
const MEMORY: u64 = 1 << 28;

/// A map with a share of its cells blocked, and up to `agents` tasks in its largest part.
fn scattered(size: [u32; 3], blocked: f32, agents: usize, moves: Moves, seed: u64) -> Instance {
    let (mut grid, mut random) = (Grid::new(size).unwrap(), Random::new(seed));
    for cell in grid.free_cells().skip(1).collect::<Vec<_>>() {
        grid.set_blocked(grid.point(cell), random.unit() < blocked);
    }
    let largest = Regions::new(&grid, moves).largest();
    let mut starts: Vec<_> = largest.into_iter().flatten().map(|cell| grid.point(cell)).collect();
    let mut goals = starts.clone();
    random.shuffle(&mut starts);
    random.shuffle(&mut goals);
    let tasks = starts.into_iter().zip(goals).take(agents).map(|(start, goal)| Task { start, goal }).collect();
    Instance::new(grid, tasks, moves).unwrap()
}

fn without(mechanisms: &[Mechanism]) -> Settings {
    Settings { without: mechanisms.to_vec(), ..Settings::default() }
}

/// The solver's loop, without guidance.
struct Run {
    executor: Executor,
    recording: Recording,
    watch: Watch,
}

impl Run {
    fn new(instance: &Instance, order: Order, settings: &Settings) -> Self {
        let pibt = pibt::Settings { order, ..pibt::Settings::default() };
        let executor = Executor::new(Arc::new(Distances::exact(instance).unwrap()), pibt, 1);
        Self { executor, recording: Recording::new(instance.agents()), watch: Watch::new(settings, 1) }
    }

    /// Steps until PIBT is done or gives up, calling `guide` before each step.
    fn pibt(&mut self, mut guide: impl FnMut(&mut Executor, &Watch)) {
        let mut moves = Vec::new();
        while self.executor.active_count() > 0 && !self.watch.has_handed_over() {
            guide(&mut self.executor, &self.watch);
            self.watch.step(&mut self.executor);
            self.executor.last_moves(&mut moves);
            self.recording.push(&moves).unwrap();
        }
    }

    /// Runs to the end. Whatever the outcome, the plan is valid and the executor stands where it ends.
    fn finish_within(&mut self, memory: u64, stop: &Stop) -> (Outcome, Report) {
        self.pibt(|_, _| {});
        let outcome = complete(&mut self.executor, &mut self.recording, &mut self.watch, memory, stop).unwrap();
        let report = self.audit();
        assert_eq!(report.solved, outcome == Outcome::Solved);
        let position = |agent| self.executor.position(self.executor.slot(agent));
        assert_eq!(report.ends, (0..report.agents).map(position).collect::<Vec<_>>());
        (outcome, report)
    }

    fn finish(&mut self) -> (Outcome, Report) {
        self.finish_within(MEMORY, &Stop::default())
    }

    fn audit(&self) -> Report {
        let report = audit(self.executor.instance(), &self.recording).unwrap();
        assert!(report.valid, "{:?}", report.first_violations);
        report
    }
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
