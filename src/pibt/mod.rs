//! PIBT (Okumura et al., 2019): one collision-free step at a time. Sees guidance only as bonuses on its candidates.

mod dictated;
mod floor;
mod inherit;
mod keys;
mod population;
mod settings;
mod step;
mod swap;
#[cfg(test)]
mod tests;
mod tiles;
mod wish;

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::floor::{Floor, is_standing};
use self::inherit::Rules;
use self::population::Population;
pub(crate) use self::population::Progress;
pub(crate) use self::settings::{Order, Settings};
use self::tiles::{Tile, Tiling};
use self::wish::Junctions;
use crate::distance::{Distances, Probe};
use crate::random::mix;
use crate::world::{Bonus, Cell, Instance, Move, Point, gather_around};

/// All that decides an executor's future steps, apart from its instance and settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct State {
    population: Population,
    tiling: Tiling,
    steps: u64,
    seed: u64,
}

impl State {
    /// Whether a state that was read from a file is one of this instance.
    pub(crate) fn fits(&self, instance: &Instance) -> bool {
        let Population { agent, here, goal, field, last_move, progress, bonus } = &self.population;
        let lengths = [agent.len(), here.len(), goal.len(), field.len(), last_move.len(), progress.len(), bonus.len()];
        let is_placed = |slot: usize| {
            let task = instance.tasks().get(agent[slot] as usize);
            instance.grid().is_free(here[slot].point()) && task.is_some_and(|task| task.goal == goal[slot].point())
        };
        lengths == [instance.agents(); 7] && self.tiling.fits(instance.grid().size()) && (0..agent.len()).all(is_placed)
    }

    fn rules<'a>(&'a self, Context { distances, settings, junctions, uses_wishes }: &'a Context) -> Rules<'a> {
        let (grid, model) = (distances.instance().grid(), distances.instance().model());
        let noise = mix(mix(self.seed) ^ self.steps.wrapping_add(1));
        Rules {
            grid,
            model,
            distances,
            settings,
            junctions,
            uses_wishes: *uses_wishes,
            population: &self.population,
            seed: self.seed,
            steps: self.steps,
            noise,
        }
    }
}

/// What never changes in an executor.
#[derive(Clone)]
struct Context {
    distances: Arc<Distances>,
    settings: Settings,
    junctions: Arc<Junctions>,
    /// With strict diagonals an empty cell is not enough for a move.
    uses_wishes: bool,
}

/// An agent's map-valid moves in the executor's own order, without any bonus.
pub(crate) struct Candidates {
    keys: keys::Keys,
    count: usize,
}

impl Candidates {
    /// Each move with its key in whole hundredths, best first.
    #[inline]
    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = (Move, i32)> + '_ {
        self.keys[..self.count].iter().map(|&key| (keys::move_of(key), (key >> 5) / 1000))
    }
}

/// The agents on their map. A copy makes the same steps as the original: all noise is a function of the seed, the
/// step and the agent.
///
/// Agents are addressed by *slot*. A slot is the agent's number until many agents are active; then slots are re-sorted
/// by place at the start of a [`Self::step`], so only an agent's number may be kept across steps.
#[derive(Clone)]
pub(crate) struct Executor {
    context: Context,
    state: State,
    floor: Floor,
    tiles: Vec<Tile>,
    /// By tile, the agents that its last step took out of it, each with its new tile.
    leavers: Vec<Vec<(u32, u32)>>,
    /// By agent.
    slots: Vec<u32>,
    /// The slots that may have a bonus.
    favoured: Vec<u32>,
}

impl Executor {
    /// The memory that one takes at most, regrouping included.
    pub(crate) fn bytes(instance: &Instance) -> u64 {
        instance.grid().cell_count() as u64 * Floor::BYTES_PER_CELL + instance.agents() as u64 * 200
    }

    /// Every agent on its start.
    pub(crate) fn new(distances: Arc<Distances>, settings: Settings, seed: u64) -> Self {
        let state = State { population: Population::at_starts(&distances), tiling: Tiling::WHOLE, steps: 0, seed };
        let (floor, slots) = (Floor::empty(distances.instance().grid()), vec![0; distances.instance().agents()]);
        let (junctions, uses_wishes) =
            (Arc::new(Junctions::new(distances.instance().grid())), !distances.instance().model().is_strict());
        let context = Context { distances, settings, junctions, uses_wishes };
        let mut executor = Self { context, state, floor, tiles: vec![], leavers: vec![], slots, favoured: vec![] };
        executor.index();
        executor
    }

    pub(crate) fn state(&self) -> &State {
        &self.state
    }

    /// Goes back or forth to a state of an executor of the same instance, in time proportional to the population.
    pub(crate) fn restore(&mut self, state: &State) {
        self.clear_floor();
        self.state.clone_from(state);
        self.index();
    }

    pub(crate) fn distances(&self) -> &Arc<Distances> {
        &self.context.distances
    }

    pub(crate) fn instance(&self) -> &Instance {
        self.context.distances.instance()
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.context.settings
    }

    pub(crate) fn steps(&self) -> u64 {
        self.state.steps
    }

    /// How many agents are off their goals.
    pub(crate) fn active_count(&self) -> usize {
        self.tiles.iter().map(|tile| tile.queue.len()).sum()
    }

    /// The slots of the agents that are off their goals, in no order that may be relied on.
    pub(crate) fn active(&self) -> impl Iterator<Item = usize> + '_ {
        self.tiles.iter().flat_map(|tile| &tile.queue).map(|entry| entry.slot())
    }

    /// The last step's moves in the agents' order.
    pub(crate) fn last_moves(&self, moves: &mut Vec<Move>) {
        let last_move = &self.state.population.last_move;
        if self.slots.len() < 1 << 16 {
            moves.clear();
            moves.extend(self.slots.iter().map(|&slot| last_move[slot as usize]));
        } else {
            self.slots.par_iter().with_min_len(1 << 14).map(|&slot| last_move[slot as usize]).collect_into_vec(moves);
        }
    }

    #[inline]
    pub(crate) fn agent(&self, slot: usize) -> usize {
        self.state.population.agent[slot] as usize
    }

    #[inline]
    pub(crate) fn slot(&self, agent: usize) -> usize {
        self.slots[agent] as usize
    }

    #[inline]
    pub(crate) fn position(&self, slot: usize) -> Point {
        self.state.population.here[slot].point()
    }

    #[inline]
    pub(crate) fn goal(&self, slot: usize) -> Point {
        self.state.population.goal[slot].point()
    }

    #[inline]
    pub(crate) fn is_settled(&self, slot: usize) -> bool {
        self.state.population.is_settled(slot)
    }

    #[inline]
    pub(crate) fn last_move(&self, slot: usize) -> Move {
        self.state.population.last_move[slot]
    }

    #[inline]
    pub(crate) fn progress(&self, slot: usize) -> Progress {
        self.state.population.progress[slot]
    }

    /// Higher goes first.
    #[inline]
    pub(crate) fn priority(&self, slot: usize) -> u32 {
        self.rules().priority(slot)
    }

    /// The agent where it stands, for asking the fields.
    #[inline(always)]
    pub(crate) fn probe(&self, slot: usize) -> Probe {
        self.state.population.probe(slot, self.instance().grid())
    }

    /// The slot of the agent on a cell, the border included.
    #[inline]
    pub(crate) fn occupant(&self, cell: Cell) -> Option<usize> {
        is_standing(self.floor.marks[cell as usize]).then(|| self.floor.occupants[cell as usize] as usize)
    }

    /// What each move from a free cell leads to: 0 for an empty cell, 1 + the last move's code for an active agent,
    /// 28 for a settled one, 255 for an obstacle. In 2D only codes 9 to 17 mean anything.
    #[inline(always)]
    pub(crate) fn marks_around(&self, cell: Cell) -> [u8; 32] {
        let word = |first: usize| self.floor.marks[first..first + 4].try_into().unwrap_or_default();
        gather_around(word, cell as usize, self.instance().grid().strides())
    }

    /// Inlined, so that it takes on the caller's vector instructions.
    #[inline(always)]
    pub(crate) fn candidates(&self, slot: usize) -> Candidates {
        let probe = self.probe(slot);
        let mut terms = self.rules().terms(slot, &probe);
        let mut marks = self.marks_around(probe.cell);
        marks[Move::WAIT.index()] = floor::EMPTY;
        let mut slack = self.context.distances.slack_inline(&probe);
        if self.is_settled(slot) {
            (slack[Move::WAIT.index()], terms.settled) = (0, 0);
        }
        let unsorted = keys::keys(&slack, &marks, &terms);
        // Keys are distinct, so each one's rank is the number of smaller ones.
        let mut candidates = Candidates { keys: [keys::NEVER; 32], count: 0 };
        for step in self.instance().model().all {
            let key = unsorted[step.index()];
            let rank: u32 = unsorted.iter().map(|&other| u32::from(other < key)).sum();
            candidates.keys[rank as usize & 31] = key;
            candidates.count += usize::from(key != keys::NEVER);
        }
        candidates
    }

    pub(crate) fn bonus(&self, slot: usize) -> Bonus {
        self.state.population.bonus[slot]
    }

    /// The bonus holds until it is replaced or cleared.
    #[inline]
    pub(crate) fn set_bonus(&mut self, slot: usize, bonus: Bonus) {
        let old = std::mem::replace(&mut self.state.population.bonus[slot], bonus);
        if old.is_none() && !bonus.is_none() {
            self.favoured.push(slot as u32);
        }
    }

    /// Takes time in proportion to the bonuses that were set.
    pub(crate) fn clear_bonuses(&mut self) {
        for slot in self.favoured.drain(..) {
            self.state.population.bonus[slot as usize] = Bonus::NONE;
        }
    }

    /// Sets what is added to an agent's priority, in hundredths.
    pub(crate) fn set_boost(&mut self, slot: usize, boost: u32) {
        self.state.population.progress[slot].boost = boost;
    }

    /// Replaces an agent's delay, waits, steps without progress and boost.
    pub(crate) fn set_progress(&mut self, slot: usize, progress: Progress) {
        self.state.population.progress[slot] = progress;
    }

    /// Draws all noise anew.
    pub(crate) fn reseed(&mut self, seed: u64) {
        self.state.seed = seed;
    }
}
