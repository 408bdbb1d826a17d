//! An executor's state as checkpoints store it, and the way to go on without it.

use serde::{Deserialize, Serialize};

use super::body::Body;
use super::population::{Population, Slot};
use super::progress::{Progress, ProgressTable};
use super::tiles::Tiling;
use super::{Executor, ExecutorState};
use crate::distance::Probe;
use crate::world::{ABSENT, Agent, Bonus, BonusRecord, Move, Point};

/// Part of a checkpoint. A change here needs a new planner revision.
#[derive(Serialize, Deserialize)]
pub(crate) struct ExecutorRecord {
    steps: u64,
    seed: u64,
    tiling: [u32; 3],
    present: usize,
    /// By slot.
    agents: Vec<AgentRecord>,
}

#[derive(Serialize, Deserialize)]
struct AgentRecord {
    agent: u32,
    here: [u32; 3],
    field: u32,
    last_move: u8,
    delay: u32,
    waits: u16,
    stuck: u16,
    remaining: i32,
    nearest: i32,
    arrival: u32,
    precedence: u32,
    boost: u32,
    bonus: Option<BonusRecord>,
}

impl AgentRecord {
    fn of(population: &Population, slot: Slot) -> Self {
        let Progress { delay, waits, stuck, remaining, nearest, arrival, precedence, boost } =
            population.progress(slot);
        Self {
            agent: population.agent[slot].0,
            here: population.body[slot].here(),
            field: population.body[slot].field,
            last_move: population.last_move[slot].0,
            delay,
            waits,
            stuck,
            remaining,
            nearest,
            arrival,
            precedence,
            boost,
            bonus: Some(population.bonus[slot]).filter(|bonus| !bonus.is_none()).map(Bonus::to_record),
        }
    }

    fn progress(&self) -> Progress {
        let Self { delay, waits, stuck, remaining, nearest, arrival, precedence, boost, .. } = *self;
        Progress { delay, waits, stuck, remaining, nearest, arrival, precedence, boost }
    }
}

impl Executor {
    pub(crate) fn to_record(&self) -> ExecutorRecord {
        let ExecutorState { population, present, tiling, steps, seed } = &self.state;
        let agents = self.slots().map(|slot| AgentRecord::of(population, slot)).collect();
        ExecutorRecord { steps: *steps, seed: *seed, tiling: tiling.to_record(), present: *present, agents }
    }

    /// The state in a record, if it has `steps` steps, its agents stand on `ends`, and it suits this executor's fields.
    /// An agent that is not on the map ends on [`ABSENT`].
    pub(crate) fn state_from(&self, record: &ExecutorRecord, steps: usize, ends: &[Point]) -> Option<ExecutorState> {
        let (grid, mut is_listed) = (self.instance().grid(), vec![false; ends.len()]);
        let is_sound = |(slot, entry): (usize, &AgentRecord)| {
            ends.get(entry.agent as usize) == Some(if slot < record.present { &entry.here } else { &ABSENT })
                && grid.contains(entry.here)
                && usize::from(entry.last_move) < Move::COUNT
                && !std::mem::replace(&mut is_listed[entry.agent as usize], true)
        };
        (record.steps == steps as u64 && record.agents.len() == ends.len()).then_some(())?;
        record.agents.iter().enumerate().all(is_sound).then_some(())?;

        let mut population = self.state.population.clone();
        population.permute(
            &Vec::from_iter(record.agents.iter().map(|entry| self.slot(Agent(entry.agent)))),
            &mut Population::default(),
        );
        for (slot, entry) in self.slots().zip(&record.agents) {
            let mut goal =
                self.distances().live().map_or(population.probe(slot).goal, |live| live.goal(Agent(entry.agent)));
            if slot.index() >= record.present {
                goal.point = entry.here;
            }
            let cell = grid.cell(entry.here);
            population.body[slot] =
                Body::new(Probe { goal, field: entry.field, cell, here: entry.here }, &self.context.layout);
            population.last_move[slot] = Move(entry.last_move);
            population.progress_table.set(slot.index(), entry.progress());
            population.bonus[slot] = entry.bonus.map_or(Bonus::NONE, Bonus::from_record);
            self.distances().serves(&population.probe(slot)).then_some(())?;
        }
        let tiling = Tiling::from_record(record.tiling, grid.size())?;
        Some(ExecutorState {
            population,
            present: record.present.min(ends.len()),
            tiling,
            steps: record.steps,
            seed: record.seed,
        })
    }

    /// Takes a new executor to the end of a plan of `steps` steps that another planner made. By agent, `ends` holds
    /// the place, and `last_moved` the steps up to its last move.
    pub(crate) fn take_over(&mut self, steps: usize, ends: &[Point], last_moved: &[u32]) {
        self.place(Vec::from_iter(self.slots().map(|slot| ends[self.agent(slot)])));
        let progress = |slot: Slot| {
            let (agent, at_start) = (self.agent(slot), self.progress(slot));
            let remaining = (self.distances().bound_from(self.goal(slot), ends[agent]) * 100.0) as i32;
            let (arrival, spent) =
                if self.is_settled(slot) { (last_moved[agent], last_moved[agent]) } else { (0, steps as u32) };
            let delay = spent.saturating_mul(100).saturating_add_signed(remaining.saturating_sub(at_start.remaining));
            Progress { delay, remaining, nearest: remaining, arrival, ..at_start }
        };
        let mut progress_table = ProgressTable::default();
        progress_table.fill(ends.len(), |slot| progress(Slot::new(slot)));
        self.state.population.progress_table = progress_table;
        self.state.steps = steps as u64;
    }
}
