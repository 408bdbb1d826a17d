//! Whole runs from stall to audit.

mod completeness;
mod mechanisms;
mod optimality;
mod refinement;
mod retry;
mod shortening;

use std::sync::Arc;

use crate::complete::{CompletionEnd, CompletionSettings, Mechanism, StallWatch, complete};
use crate::distance::Distances;
use crate::pibt::{self, Executor, Order, Slot};
use crate::plan::{AuditReport, Recording, audit};
use crate::support::random::Random;
use crate::support::stop::Stop;
use crate::world::{Grid, Instance, Moves, Regions, Task};

pub(crate) const MODELS: [Moves; 3] = [Moves::Straight, Moves::Diagonal, Moves::StrictDiagonal];
const MEMORY: u64 = 1 << 28;

/// A map with a share of its cells blocked, and up to `agents` tasks in its largest part.
pub(crate) fn scattered(size: [u32; 3], blocked: f32, agents: usize, moves: Moves, seed: u64) -> Instance {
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

pub(crate) fn without(mechanisms: &[Mechanism]) -> CompletionSettings {
    CompletionSettings { without: mechanisms.to_vec(), ..CompletionSettings::default() }
}

/// The solver's loop, without guidance.
pub(crate) struct TestRun {
    pub(crate) executor: Executor,
    pub(crate) recording: Recording,
    watch: StallWatch,
}

impl TestRun {
    pub(crate) fn new(instance: &Instance, order: Order, settings: &CompletionSettings) -> Self {
        let pibt = pibt::PibtSettings { order, ..pibt::PibtSettings::default() };
        let executor = Executor::new(Arc::new(Distances::exact(instance).unwrap()), pibt, 1);
        Self { executor, recording: Recording::new(instance.agents()), watch: StallWatch::new(settings, 1) }
    }

    /// Steps until PIBT is done or gives up, calling `guide` before each step.
    fn pibt(&mut self, mut guide: impl FnMut(&mut Executor, &StallWatch)) {
        let mut moves = Vec::new();
        while self.executor.active_count() > 0 && !self.watch.has_handed_over() {
            guide(&mut self.executor, &self.watch);
            self.watch.step(&mut self.executor);
            self.executor.last_moves(&mut moves);
            self.recording.push(&moves).unwrap();
        }
    }

    /// Runs to the end. Whatever the outcome, the plan is valid and the executor stands where it ends.
    fn finish_within(&mut self, memory: u64, stop: &Stop) -> (CompletionEnd, AuditReport) {
        self.pibt(|_, _| {});
        let outcome = complete(&mut self.executor, &mut self.recording, &mut self.watch, memory, stop).unwrap();
        let report = self.audit();
        assert_eq!(report.solved, outcome == CompletionEnd::Solved);
        let position = |agent| self.executor.position(self.executor.slot(agent));
        assert_eq!(report.ends, self.executor.agents().map(position).collect::<Vec<_>>());
        (outcome, report)
    }

    pub(crate) fn finish(&mut self) -> (CompletionEnd, AuditReport) {
        self.finish_within(MEMORY, &Stop::default())
    }

    fn audit(&self) -> AuditReport {
        let report = audit(self.executor.instance(), &self.recording).unwrap();
        assert!(report.valid, "{:?}", report.first_violations);
        report
    }
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
}
