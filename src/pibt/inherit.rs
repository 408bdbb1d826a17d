//! Priority inheritance with backtracking, as a loop over an explicit chain.
//!
//! All state of a step lives in the floor's marks. A cell that an agent tried in vain stays claimed by its occupant,
//! so backtracking is simply choosing again.

use super::floor::{CLOSED, DEFERRED, EMPTY, claimed, is_standing, standing};
use super::keys::{self, Terms};
use super::layout::Spot;
use super::lists::{Planned, PushFrame, QueueEntry};
use super::population::Slot;
use super::settings::Order;
use super::tiles::Reach;
use super::view::StepView;
use crate::distance::{FieldReader, Intent, Probe, Slack};
use crate::support::memory::{DisjointSlice, PREFETCH_DISTANCE, prefetch};
use crate::support::simd::vectorised;
use crate::world::Move;

/// Where the free go first there is nearly always a way round, and deferred agents are planned on one thread. So only after
/// this many steps without progress does an agent insist on a push beyond its tile's reach.
const STUCK_BEFORE_DEFERRING: u16 = 8;

/// Plans the agents of one tile.
pub(super) struct TilePlanner<'a> {
    pub(super) view: StepView<'a>,
    pub(super) marks: DisjointSlice<'a, u8>,
    pub(super) occupants: &'a [Slot],
    /// By slot.
    pub(super) intents: DisjointSlice<'a, Intent>,
    pub(super) fields: FieldReader<'a>,
    pub(super) reach: Reach,
    pub(super) planned: &'a mut Vec<Planned>,
    pub(super) chain: &'a mut Vec<PushFrame>,
}

impl TilePlanner<'_> {
    /// Gives a move to every agent of the queue, first to last, and to all that they push. But it lists those as
    /// `deferred` whose pushes lead beyond the tile's reach.
    pub(super) fn plan_all(&mut self, queue: &[QueueEntry], deferred: &mut Vec<Slot>) {
        vectorised!(
            #[inline(always)]
            || {
                let view @ StepView { population, distances, .. } = self.view;
                let target_of = |entry: QueueEntry| view.ends_of_wish(entry)[1];
                for (index, &entry) in queue.iter().enumerate() {
                    if let Some(&ahead) = queue.get(index + 3 * PREFETCH_DISTANCE) {
                        prefetch(&population.body, ahead.slot().index());
                    }
                    if let Some(&ahead) = queue.get(index + 2 * PREFETCH_DISTANCE) {
                        for spot in view.layout.rows_around(view.spot(ahead.slot())) {
                            self.marks.prefetch(spot);
                        }
                        self.marks.prefetch(target_of(ahead));
                    }
                    if let Some(&ahead) = queue.get(index + PREFETCH_DISTANCE) {
                        // If its wish fails it will need its keys, and may push whoever stands there.
                        self.prefetch(ahead.slot());
                        prefetch(self.occupants, target_of(ahead));
                        if view.lets_the_free_go_first {
                            distances.prefetch(&population.probe(ahead.slot()));
                        }
                    }
                    if let Some(&ahead) = queue.get(index + PREFETCH_DISTANCE / 2)
                        && view.lets_the_free_go_first
                    {
                        self.prefetch(self.occupants[target_of(ahead)]);
                    }
                    if let Some(&ahead) = queue.get(index + PREFETCH_DISTANCE / 4)
                        && view.lets_the_free_go_first
                        && is_standing(self.marks.get(target_of(ahead)))
                    {
                        distances.prefetch(&population.probe(self.occupants[target_of(ahead)]));
                    }
                    let [spot, target] = view.ends_of_wish(entry);
                    // An agent that was pushed has its move already.
                    if !is_standing(self.marks.get(spot)) {
                        continue;
                    }
                    if self.marks.get(target) == EMPTY && !self.is_shut(spot, entry.wish()) {
                        self.marks.set(spot, EMPTY);
                        self.marks.set(target, claimed(entry.wish()));
                    } else {
                        if self.marks.get(spot) != DEFERRED {
                            self.plan_inline(entry.slot(), 0);
                        }
                        if self.marks.get(spot) == DEFERRED {
                            deferred.push(entry.slot());
                        }
                    }
                }
            },
        );
    }

    /// Gives an agent that has no move yet the best one that works, other than `barred`. False if it had to stay
    /// although somebody has claimed its cell, or if it is deferred.
    #[inline(never)]
    pub(super) fn plan(&mut self, root: Slot, barred: u32) -> bool {
        self.plan_inline(root, barred)
    }

    /// The same with the caller's vector instructions.
    #[inline(always)]
    fn plan_inline(&mut self, root: Slot, barred: u32) -> bool {
        let StepView { layout, population, settings, .. } = self.view;
        let mut frame = self.enter(root, barred, 0);
        let (first_entry, mut pulled) = (frame.entry as usize, None);
        loop {
            // 1. Take the best move that is still open.
            let slot = self.planned[frame.entry as usize].slot;
            let probe = population.probe(slot);
            let spot = self.view.spot(slot);
            for near in layout.rows_around(spot) {
                prefetch(self.occupants, near);
            }
            let slack = self.fields.slack(slot.index(), &probe);
            let marks = layout.around(|first| self.marks.several(first), spot);
            let mut terms = Terms {
                hindering: frame.hindering,
                bonus: self.view.bonus(slot),
                ..self.view.terms(slot, &probe, &marks)
            };
            terms.allowed &= !frame.barred;
            let in_formation;
            if let Some(outward) = self.view.formations.and_then(|formations| formations.outward(probe.cell)) {
                // There is no way round the settled agents here, and guidance knows no better.
                in_formation = keys::outward_bonus(outward);
                (terms.bonus, terms.settled) = (&in_formation, 0);
            }
            let mut choice = keys::first(&slack, &marks, &terms, self.view.grid.is_3d());

            // 2. In a corridor, back up instead if another agent must get past. The root then pulls that agent along.
            if self.view.may_swap(slot)
                && let Some(forward) = choice
                && let Some((back, other)) = self.make_way(slot, &probe, forward, &slack, &marks, &terms)
            {
                choice = Some(back);
                pulled = if self.chain.is_empty() { other } else { pulled };
            } else if self.chain.is_empty() {
                pulled = None;
            }

            // 3. With no move left the agent stays, and whoever pushed it chooses again.
            let Some(step) = choice else {
                self.marks.set(spot, claimed(Move::WAIT));
                self.decide(frame, &probe, Move::WAIT, &slack);
                match self.chain.pop() {
                    Some(pusher) => frame = pusher,
                    None => return false,
                }
                continue;
            };

            // 4. Rule out a diagonal that crosses another, and put off a push beyond the tile's reach. Otherwise claim the cell.
            let (target, must_push) = (layout.beyond(spot, step), is_standing(marks[step.index()]));
            if self.is_shut(spot, step) {
                frame.barred |= 1 << step.index();
                continue;
            } else if must_push && (marks[step.index()] == DEFERRED || !self.reach.contains(step.apply(probe.here))) {
                if self.view.lets_the_free_go_first && population.progress(root).stuck < STUCK_BEFORE_DEFERRING {
                    frame.barred |= 1 << step.index();
                    continue;
                }
                self.chain.clear();
                self.take_back(first_entry, Some(DEFERRED));
                return false;
            }
            self.marks.set(target, claimed(step));
            self.decide(frame, &probe, step, &slack);
            if !must_push {
                break;
            }

            // 5. Somebody stands there. That agent inherits our priority and must move first, though not through us.
            let occupant = self.occupants[target];
            self.prefetch(occupant);
            let hindering = match settings.order {
                Order::Tuned => self.fields.best_moves_after(slot.index(), &probe, step, &self.view.moved(slot, step)),
                Order::Paper => 0,
            };
            self.chain.push(frame);
            frame = self.enter(occupant, 1 << step.reversed().index(), hindering);
        }
        self.chain.clear();
        if let Some(towards) = pulled {
            self.pull(self.view.spot(root), towards);
        }
        true
    }

    /// Whether diagonals are strict, and the move cuts a corner or crosses one that is already claimed.
    #[inline(always)]
    pub(super) fn is_shut(&self, spot: Spot, step: Move) -> bool {
        self.view.boxes.is_some_and(|boxes| boxes[step.index()].is_shut(self.marks, spot))
    }

    /// Takes back the planned moves from an entry on. The agents under way get `mark`, or else their usual ones.
    #[cold]
    pub(super) fn take_back(&mut self, first_entry: usize, mark: Option<u8>) {
        let population = self.view.population;
        for planned in &self.planned[first_entry..] {
            let target = self.view.layout.beyond(self.view.spot(planned.slot), planned.step);
            self.marks.set(target, EMPTY);
        }
        for Planned { slot, .. } in self.planned.drain(first_entry..) {
            let is_settled = population.is_settled(slot);
            let usual = standing(population.last_move[slot], is_settled);
            self.marks.set(self.view.spot(slot), mark.filter(|_| !is_settled).unwrap_or(usual));
        }
    }

    /// Starts loading what an agent's keys need.
    #[inline(always)]
    fn prefetch(&self, slot: Slot) {
        self.view.population.prefetch(slot);
        self.fields.prefetch(slot.index());
        if self.view.has_bonuses {
            prefetch(&self.view.population.bonus, slot.index());
        }
    }

    /// Lists an agent as planned, and frees its cell unless that is claimed.
    #[inline(always)]
    fn enter(&mut self, slot: Slot, barred: u32, hindering: u32) -> PushFrame {
        self.marks.update(self.view.spot(slot), |mark| if mark < CLOSED { EMPTY } else { mark });
        self.planned.push(Planned::undecided(slot));
        PushFrame { entry: self.planned.len() as u32 - 1, barred, hindering }
    }

    #[inline(always)]
    fn decide(&mut self, frame: PushFrame, probe: &Probe, step: Move, slack: &Slack) {
        let (slot, slack) = (self.planned[frame.entry as usize].slot, slack[step.index()]);
        let change = self.fields.remaining_change(slot.index(), probe, step, slack);
        self.planned[frame.entry as usize] = Planned { slot, change, step, was_settled: probe.has_arrived() };
    }

    /// Gives an agent a move whatever its keys say. The caller has made sure that the move is possible.
    pub(super) fn dictate(&mut self, slot: Slot, step: Move) {
        let probe = self.view.population.probe(slot);
        let frame = self.enter(slot, 0, 0);
        self.marks.set(self.view.layout.spot(step.apply(probe.here)), claimed(step));
        self.decide(frame, &probe, step, &self.view.distances.slack_at(&probe));
    }

    /// Draws the neighbour that lies `towards` into a cell that was just left, if both are still to be had.
    fn pull(&mut self, spot: Spot, towards: Move) {
        let from = self.view.layout.beyond(spot, towards);
        let is_open = self.marks.get(spot) == EMPTY && is_standing(self.marks.get(from));
        let is_allowed = |slot: Slot| self.view.allowed(&self.view.population.probe(slot)).contains(towards.reversed());
        if is_open && !self.is_shut(from, towards.reversed()) && is_allowed(self.occupants[from]) {
            self.dictate(self.occupants[from], towards.reversed());
        }
    }

    /// The agent that pushes the one being planned, and the move from this one's cell to its own.
    pub(super) fn pusher(&self) -> Option<(Slot, Move)> {
        let Planned { slot, step, .. } = self.planned[self.chain.last()?.entry as usize];
        Some((slot, step.reversed()))
    }
}
