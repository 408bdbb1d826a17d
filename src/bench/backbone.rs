//! Workloads of `benches/backbone.rs`.

use std::sync::Arc;

use crate::control::Stop;
use crate::distance::{Distances, Heuristic};
use crate::pibt::{Executor, Settings, State};
use crate::world::scenes::Scene;
use crate::{Error, Instance, Moves, Result};

/// A budget that gives the same fields on every machine.
const BUDGET: u64 = 8 << 30;
/// Steps in one timed run: they include one regrouping, like any 16 steps.
pub const STEPS: u64 = 16;

/// A scene with its move model and population.
#[derive(Clone, Copy)]
pub struct Case(Scene, Moves, usize);

/// Exact fields of both kinds, and shared ones in 2D and 3D.
pub const CASES: [Case; 6] = [
    Case(Scene::Warehouse2d, Moves::Straight, 1000),
    Case(Scene::Warehouse2d, Moves::Straight, 10_000),
    Case(Scene::Forest2d, Moves::Diagonal, 10_000),
    Case(Scene::Warehouse3d, Moves::Diagonal, 1000),
    Case(Scene::Maze2d, Moves::Diagonal, 100_000),
    Case(Scene::Gates3d, Moves::Diagonal, 100_000),
];

impl Case {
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
pub struct Fields(Distances);

impl Fields {
    pub fn new(instance: &Instance) -> Result<Self> {
        let distances = Distances::new(instance, Heuristic::Auto, BUDGET, &Stop::default())?;
        distances.map(Self).ok_or_else(|| Error::failure("the distance fields were stopped"))
    }
}

/// An executor that can return to its start.
pub struct Steps(Executor, State);

impl Steps {
    pub fn new(fields: Fields) -> Self {
        let executor = Executor::new(Arc::new(fields.0), Settings::default(), 1);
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
