//! Workloads of `benches/backbone.rs`.

use std::sync::Arc;

use crate::distance::{Distances, Heuristic};
use crate::pibt::{Executor, ExecutorState, PibtSettings};
use crate::scenes::Scene;
use crate::{Instance, Moves, Result};

/// A budget that gives the same fields on every machine.
const BUDGET: u64 = 8 << 30;
/// Steps in one timed run: they include one regrouping, like any 16 steps.
pub const STEPS: u64 = 16;

/// A scene with its move model and population.
#[derive(Clone, Copy)]
pub struct BackboneCase(Scene, Moves, usize);

/// Exact fields of both kinds, and shared ones in 2D and 3D.
pub const CASES: [BackboneCase; 6] = [
    BackboneCase(Scene::Warehouse2d, Moves::Straight, 1000),
    BackboneCase(Scene::Warehouse2d, Moves::Straight, 10_000),
    BackboneCase(Scene::Forest2d, Moves::Diagonal, 10_000),
    BackboneCase(Scene::Warehouse3d, Moves::Diagonal, 1000),
    BackboneCase(Scene::Maze2d, Moves::Diagonal, 100_000),
    BackboneCase(Scene::Gates3d, Moves::Diagonal, 100_000),
];

/// Open and crowded scenes of 100,000 agents, with straight and diagonal moves.
pub const HOST_CASES: [BackboneCase; 4] = [
    BackboneCase(Scene::Gates3d, Moves::Diagonal, 100_000),
    BackboneCase(Scene::Warehouse3d, Moves::Diagonal, 100_000),
    BackboneCase(Scene::Warehouse3d, Moves::Straight, 100_000),
    BackboneCase(Scene::Forest2d, Moves::Straight, 100_000),
];

impl BackboneCase {
    pub fn name(self) -> String {
        format!("{}-{}-{:?}", self.0, self.2, self.1).to_lowercase()
    }

    pub fn agents(self) -> u64 {
        self.2 as u64
    }

    pub fn instance(self) -> Result<Instance> {
        let (grid, tasks) = self.0.build(self.2, 1)?;
        Instance::new(grid, tasks, self.1)
    }
}

/// An instance's distance fields.
pub struct BuiltFields(pub(super) Distances);

impl BuiltFields {
    pub fn new(instance: &Instance) -> Result<Self> {
        Distances::without_deadline(instance, Heuristic::Auto, BUDGET).map(Self)
    }
}

/// An executor that can return to its start.
pub struct StepWorkload(Executor, ExecutorState);

impl StepWorkload {
    pub fn new(fields: BuiltFields) -> Self {
        let executor = Executor::new(Arc::new(fields.0), PibtSettings::default(), 1);
        let start = executor.state().clone();
        Self(executor, start)
    }

    pub fn rewind(&mut self) {
        self.0.restore(&self.1);
    }

    pub fn run(&mut self) {
        (0..STEPS).for_each(|_| self.0.step());
    }
}
