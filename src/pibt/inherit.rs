//! Priority inheritance with backtracking, as a loop over an explicit chain.
//!
//! All state of a step lives in the floor's marks. A cell that an agent tried in vain stays claimed by its occupant,
//! so backtracking is simply choosing again.

use super::floor::{CLOSED, EMPTY, claimed, is_standing};
use super::keys::{self, Terms};
use super::population::Population;
use super::tiles::Reach;
use super::wish::{Entry, Junctions};
use super::{Order, Settings};
use crate::distance::{Distances, Probe, Slack};
use crate::memory::{Shared, prefetch};
use crate::random::mix;
use crate::simd::{bits_where, vectorised};
use crate::world::{Cell, Grid, Move, MoveModel, gather_around};

/// An agent's move in this step.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planned {
    pub(super) slot: u32,
    pub(super) slack: u16,
    pub(super) step: Move,
}

/// An agent in a chain of pushes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    /// Its entry among the planned.
    entry: u32,
    /// Moves that it must not make although their cells are open.
    barred: u32,
    /// Its moves that would stay in the way of its pusher.
    hindering: u32,
}

/// What all tiles of a step read.
#[derive(Clone, Copy)]
pub(super) struct Rules<'a> {
    pub(super) grid: &'a Grid,
    pub(super) model: MoveModel,
    pub(super) distances: &'a Distances,
    pub(super) settings: &'a Settings,
    pub(super) population: &'a Population,
    pub(super) junctions: &'a Junctions,
    pub(super) uses_wishes: bool,
    pub(super) seed: u64,
    pub(super) steps: u64,
    /// A function of the two.
    pub(super) noise: u64,
}

impl Rules<'_> {
    #[inline(always)]
    pub(super) fn priority(&self, slot: usize) -> u32 {
        keys::priority(
            self.settings,
            self.population.progress[slot],
            self.steps,
            self.seed,
            self.population.agent[slot],
        )
    }

    /// An agent's random word in this step.
    #[inline(always)]
    pub(super) fn noise_of(&self, agent: u32) -> u32 {
        mix(self.noise ^ u64::from(agent)) as u32
    }

    /// The terms of an agent's keys, but for its bonus and its pusher.
    #[inline(always)]
    pub(super) fn terms(&self, slot: usize, probe: &Probe) -> Terms {
        let allowed = if self.model.is_strict() { self.model.valid(self.grid, probe.cell) } else { self.model.all };
        Terms::new(self.settings, self.population.progress[slot], allowed.0, self.noise_of(probe.agent))
    }
}

/// Plans the agents of one tile.
pub(super) struct Planner<'a> {
    pub(super) rules: Rules<'a>,
    pub(super) marks: Shared<'a, u8>,
    pub(super) occupants: &'a [u32],
    pub(super) reach: Reach,
    pub(super) planned: &'a mut Vec<Planned>,
    pub(super) chain: &'a mut Vec<Frame>,
}

/// Agents ahead in the queue whose memory is fetched.
pub(super) const LOOK_AHEAD: usize = 8;

impl Planner<'_> {
    /// Gives a move to every agent of the queue, first to last, and to all that they push.
    pub(super) fn plan_all(&mut self, queue: &[Entry]) {
        vectorised!(
            #[inline(always)]
            || {
                let Rules { grid, population, .. } = self.rules;
                let cells = |entry: Entry| {
                    let cell = grid.cell(population.here[entry.slot()].point());
                    (cell as usize, grid.neighbour(cell, entry.wish()) as usize)
                };
                for (index, &entry) in queue.iter().enumerate() {
                    if let Some(&ahead) = queue.get(index + 3 * LOOK_AHEAD) {
                        prefetch(&population.here, ahead.slot());
                    }
                    if let Some(&ahead) = queue.get(index + 2 * LOOK_AHEAD) {
                        self.marks.prefetch(cells(ahead).0);
                        self.marks.prefetch(cells(ahead).1);
                    }
                    if let Some(&ahead) = queue.get(index + LOOK_AHEAD) {
                        // If its wish fails it will need its keys, and may push whoever stands there.
                        let target = cells(ahead).1;
                        if self.marks.get(target) != EMPTY {
                            population.prefetch(ahead.slot());
                            prefetch(self.occupants, target);
                        }
                    }
                    let (cell, target) = cells(entry);
                    if !is_standing(self.marks.get(cell)) {
                        continue;
                    }
                    if self.marks.get(target) == EMPTY {
                        self.marks.set(cell, EMPTY);
                        self.marks.set(target, claimed(entry.wish()));
                        self.planned.push(Planned { slot: entry.slot() as u32, slack: 0, step: entry.wish() });
                    } else {
                        self.plan(entry.slot() as u32, 0);
                    }
                }
            },
        );
    }

    /// Gives an agent that has no move yet the best one that works, other than `barred`. False if it had to stay
    /// although somebody has claimed its cell.
    #[inline(always)]
    pub(super) fn plan(&mut self, root: u32, barred: u32) -> bool {
        let Rules { grid, population, distances, settings, .. } = self.rules;
        let mut frame = self.enter(root, barred, 0);
        let mut pulled = None;
        loop {
            let slot = self.planned[frame.entry as usize].slot as usize;
            let probe = population.probe(slot, grid);
            let slack = distances.slack_inline(&probe);
            let marks = gather_around(|first| self.marks.four(first), probe.cell as usize, grid.strides());
            let mut terms =
                Terms { hindering: frame.hindering, bonus: population.bonus[slot], ..self.rules.terms(slot, &probe) };
            terms.allowed &= !frame.barred;
            let mut choice = keys::best(&keys::keys(&slack, &marks, &terms));
            if settings.order == Order::Tuned
                && let Some(forward) = choice
                && let Some((back, other)) = self.make_way(&probe, forward, &slack, &marks, &terms)
            {
                choice = Some(back);
                pulled = if self.chain.is_empty() { other } else { pulled };
            } else if self.chain.is_empty() {
                pulled = None;
            }

            let Some(step) = choice else {
                self.marks.set(probe.cell as usize, claimed(Move::WAIT));
                self.decide(frame, Move::WAIT, &slack);
                match self.chain.pop() {
                    Some(pusher) => frame = pusher,
                    None => return false,
                }
                continue;
            };
            let (target, must_push) = (grid.neighbour(probe.cell, step), is_standing(marks[step.index()]));
            if must_push && !self.reach.contains(step.apply(probe.here)) || self.crosses(probe.cell, step) {
                frame.barred |= 1 << step.index();
                continue;
            }
            self.marks.set(target as usize, claimed(step));
            self.decide(frame, step, &slack);
            if !must_push {
                break;
            }
            let hindering = match settings.order {
                Order::Tuned => bits_where(&distances.slack_at(&distances.moved(&probe, step)), |slack| slack == 0),
                Order::Paper => 0,
            };
            self.chain.push(frame);
            frame = self.enter(self.occupants[target as usize], 1 << step.reversed().index(), hindering);
        }
        self.chain.clear();
        if let Some(towards) = pulled {
            self.pull(grid.cell(population.here[root as usize].point()), towards);
        }
        true
    }

    /// Lists an agent as planned, and frees its cell unless that is claimed.
    #[inline(always)]
    fn enter(&mut self, slot: u32, barred: u32, hindering: u32) -> Frame {
        let cell = self.rules.grid.cell(self.rules.population.here[slot as usize].point());
        self.marks.update(cell as usize, |mark| if mark < CLOSED { EMPTY } else { mark });
        self.planned.push(Planned { slot, slack: 0, step: Move::WAIT });
        Frame { entry: self.planned.len() as u32 - 1, barred, hindering }
    }

    #[inline(always)]
    fn decide(&mut self, frame: Frame, step: Move, slack: &Slack) {
        let planned = &mut self.planned[frame.entry as usize];
        (planned.step, planned.slack) = (step, slack[step.index()]);
    }

    /// Whether, with strict diagonals, the move shares its midpoint with one that is already claimed.
    #[inline(always)]
    pub(super) fn crosses(&self, cell: Cell, step: Move) -> bool {
        let grid = self.rules.grid;
        let is_taken = |(origin, other): (Move, Move)| {
            self.marks.get(grid.neighbour(grid.neighbour(cell, origin), other) as usize) == claimed(other)
        };
        self.rules.model.is_strict() && step.axes() > 1 && MoveModel::crossings(step).any(is_taken)
    }

    /// Gives an agent a move whatever its keys say. The caller has made sure that the move is possible.
    pub(super) fn dictate(&mut self, slot: u32, step: Move) {
        let probe = self.rules.population.probe(slot as usize, self.rules.grid);
        let frame = self.enter(slot, 0, 0);
        self.marks.set(self.rules.grid.neighbour(probe.cell, step) as usize, claimed(step));
        self.decide(frame, step, &self.rules.distances.slack_at(&probe));
    }

    /// Draws the neighbour that lies `towards` into a cell that was just left, if both are still to be had.
    fn pull(&mut self, cell: Cell, towards: Move) {
        let from = self.rules.grid.neighbour(cell, towards);
        let is_open = self.marks.get(cell as usize) == EMPTY && is_standing(self.marks.get(from as usize));
        if is_open && !self.crosses(from, towards.reversed()) {
            self.dictate(self.occupants[from as usize], towards.reversed());
        }
    }

    /// The agent that pushes the one being planned, and the move from this one's cell to its own.
    pub(super) fn pusher(&self) -> Option<(u32, Move)> {
        let Planned { slot, step, .. } = self.planned[self.chain.last()?.entry as usize];
        Some((slot, step.reversed()))
    }
}
