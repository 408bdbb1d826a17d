//! The part of an executor that does not change while a step is planned.

use std::sync::OnceLock;

use super::body::BodyShift;
use super::diagonals::BoxMarks;
use super::floor::BLOCKED;
use super::keys::Terms;
use super::layout::{FloorLayout, Spot};
use super::lists::QueueEntry;
use super::population::{Population, Slot};
use super::settings::{Order, PibtSettings, PriorityRule};
use crate::distance::{Distances, LiveFields, Probe};
use crate::support::random::mix;
use crate::support::simd::bits_where;
use crate::world::{Bonus, Cell, DeadEnds, Formations, Grid, Junctions, Move, MoveModel, MoveSet};

/// Prices make corridors one-way, so agents seldom meet in them. An agent then looks for a swap only after this many
/// steps without progress.
const STUCK_BEFORE_SWAP: u16 = 4;

/// What all tiles of a step read.
#[derive(Clone, Copy)]
pub(super) struct StepView<'a> {
    pub(super) grid: &'a Grid,
    /// By move code, what the move adds to a cell, wrapping.
    pub(super) shifts: &'a [u32; 32],
    pub(super) body_shifts: &'a [BodyShift; 32],
    pub(super) layout: &'a FloorLayout,
    /// By move code. None unless diagonals are strict.
    pub(super) boxes: Option<&'a [BoxMarks; 32]>,
    pub(super) model: MoveModel,
    pub(super) distances: &'a Distances,
    pub(super) settings: &'a PibtSettings,
    pub(super) population: &'a Population,
    pub(super) junctions: &'a Junctions,
    pub(super) dead_ends: &'a OnceLock<DeadEnds>,
    pub(super) formations: Option<&'a Formations>,
    pub(super) live: Option<&'a LiveFields>,
    /// Whether the bonuses are a caller's own order, which nothing may override.
    pub(super) is_shield: bool,
    /// False where zones or held agents may forbid a move to an empty cell.
    pub(super) uses_wishes: bool,
    /// False if no agent has a bonus.
    pub(super) has_bonuses: bool,
    pub(super) priority_rule: PriorityRule,
    /// See [`super::settings::lets_the_free_go_first`].
    pub(super) lets_the_free_go_first: bool,
    pub(super) seed: u64,
    pub(super) steps: u64,
    /// A function of the seed and the step.
    pub(super) noise: u64,
}

impl<'a> StepView<'a> {
    #[inline(always)]
    pub(super) fn neighbour(&self, cell: Cell, step: Move) -> Cell {
        cell.wrapping_add(self.shifts[step.index()])
    }

    /// Where an agent stands on the floor.
    #[inline(always)]
    pub(super) fn spot(&self, slot: Slot) -> Spot {
        self.population.body[slot].spot()
    }

    /// That, and where its wish leads.
    #[inline(always)]
    pub(super) fn ends_of_wish(&self, entry: QueueEntry) -> [Spot; 2] {
        let spot = self.spot(entry.slot());
        [spot, self.layout.beyond(spot, entry.wish())]
    }

    /// An agent's probe after a valid move. While it has leeway, its field need not be looked at.
    #[inline(always)]
    pub(super) fn moved(&self, slot: Slot, step: Move) -> Probe {
        let body = self.population.body[slot].moved(self.body_shifts[step.index()]);
        if body.has_outrun_its_leeway() { self.distances.follow(body.probe()) } else { body.probe() }
    }

    #[inline(always)]
    pub(super) fn bonus(&self, slot: Slot) -> &'a Bonus {
        if self.has_bonuses { &self.population.bonus[slot] } else { &Bonus::NONE }
    }

    /// Whether an agent may back out of a corridor to let another pass.
    #[inline(always)]
    pub(super) fn may_swap(&self, slot: Slot) -> bool {
        self.settings.order == Order::Tuned
            && !self.is_shield
            && (self.distances.prices().is_none() || self.population.progress(slot).stuck >= STUCK_BEFORE_SWAP)
    }

    /// An agent's random word in this step.
    #[inline(always)]
    pub(super) fn noise_of(&self, slot: Slot) -> u32 {
        mix(self.noise ^ u64::from(self.population.agent[slot].0)) as u32
    }

    /// The moves that the map and the zones allow, the wait included.
    #[inline]
    pub(super) fn allowed(&self, probe: &Probe) -> MoveSet {
        let valid = self.model.valid(self.grid, probe.cell);
        self.live.map_or(valid, |live| live.allowed_among(valid, probe))
    }

    /// The terms of an agent's keys, but for its bonus and its pusher. `marks` are those around it.
    #[inline(always)]
    pub(super) fn terms(&self, slot: Slot, probe: &Probe, marks: &[u8; 32]) -> Terms<'a> {
        let free = || MoveSet(bits_where(marks, |mark| mark != BLOCKED));
        let allowed = if self.model.is_strict() { self.model.among(free()) } else { self.model.all };
        let allowed = self.live.map_or(allowed, |live| live.allowed_among(allowed, probe));
        Terms::new(self.settings, self.population.progress(slot), allowed.0, self.noise_of(slot))
    }
}
