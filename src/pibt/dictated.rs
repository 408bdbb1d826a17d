//! Steps in which a caller chooses some of the moves, as search and holding do.

use super::body::Body;
use super::floor::{CLOSED, EMPTY, claimed, is_standing};
use super::inherit::TilePlanner;
use super::layout::Spot;
use super::lists::Planned;
use super::population::Slot;
use super::{Executor, StateVersion};
use crate::world::{Agent, Cell, Move, Point};

impl Executor {
    /// From now on just these agents, in rising order, stand still whoever pushes them.
    pub(crate) fn pin(&mut self, agents: impl Iterator<Item = Agent>) {
        self.pinned.clear();
        self.pinned.extend(agents);
    }

    pub(crate) fn is_pinned(&self, slot: Slot) -> bool {
        self.pinned.binary_search(&self.agent(slot)).is_ok()
    }

    /// Has the pinned agents claim their own cells, before anybody else is planned.
    pub(super) fn plan_pinned(&mut self) {
        let slots = Vec::from_iter(self.pinned.iter().map(|&agent| self.slot(agent)));
        self.plan_anywhere(|planner| slots.iter().for_each(|&slot| planner.dictate(slot, Move::WAIT)));
    }

    /// A step in which the given slots, each named once, make the given moves and PIBT plans the rest. False, with
    /// nothing changed, if PIBT finds no way to make room for them.
    pub(crate) fn try_step(&mut self, dictated: &[(Slot, Move)]) -> bool {
        self.try_step_apart(dictated, &[])
    }

    /// The same where nobody else may step on the cells `kept_free`, unless pushed by those slots.
    pub(crate) fn try_step_apart(&mut self, dictated: &[(Slot, Move)], kept_free: &[Cell]) -> bool {
        if dictated.iter().any(|&(slot, step)| step != Move::WAIT && self.is_pinned(slot)) {
            return false;
        }
        let waits = self.pinned.iter().map(|&agent| (self.slot(agent), Move::WAIT));
        let with_pinned =
            Vec::from_iter(waits.chain(dictated.iter().copied().filter(|&(slot, _)| !self.is_pinned(slot))));
        let dictate = |planner: &mut TilePlanner| {
            planner.dictate_all(&with_pinned) || {
                planner.take_back(0, None);
                false
            }
        };
        if !self.plan_anywhere(dictate) {
            return false;
        }
        let mut close = |&spot: &Spot| {
            let mark = &mut self.floor.marks[spot];
            (*mark == EMPTY).then(|| *mark = claimed(Move::WAIT)).is_some()
        };
        let closed = Vec::from_iter(kept_free.iter().map(|&cell| self.context.layout.spot_of(cell)).filter(&mut close));
        self.plan_rest();
        closed.iter().for_each(|&spot| self.floor.marks[spot] = EMPTY);
        self.commit();
        true
    }

    /// Puts the agents on other cells, given by slot: free, distinct, and within reach of their goals.
    /// Their progress stays as it is.
    pub(crate) fn place(&mut self, points: impl IntoIterator<Item = Point>) {
        self.clear_floor();
        let (population, grid) = (&mut self.state.population, self.context.distances.instance().grid());
        for (body, point) in population.body.iter_mut().zip(points).filter(|(body, point)| body.here() != *point) {
            *body = Body::new(self.context.distances.probe(body.probe().goal, grid.cell(point)), &self.context.layout);
        }
        population.last_move.fill(Move::WAIT);
        self.state_version = StateVersion::new();
        self.index();
    }
}

impl TilePlanner<'_> {
    /// Makes the dictated moves, and has those in their way give way. False if that fails, and must be undone.
    fn dictate_all(&mut self, dictated: &[(Slot, Move)]) -> bool {
        let (view, marks) = (self.view, self.marks);
        // 1. All these agents leave their cells, so they may follow each other.
        for &(slot, _) in dictated {
            marks.set(view.spot(slot), EMPTY);
        }
        // 2. Each claims its cell. Note those in the way, each with the move that would take it through the agent that comes.
        let mut displaced = Vec::new();
        let mut dictate = |&&(slot, step): &&(Slot, Move)| {
            let spot = view.spot(slot);
            if usize::from(step.0) >= Move::COUNT || !view.allowed(&view.population.probe(slot)).contains(step) {
                return false;
            }
            let target = view.layout.beyond(spot, step);
            if marks.get(target) >= CLOSED || marks.get(spot) == claimed(step.reversed()) || self.is_shut(spot, step) {
                return false;
            }
            if is_standing(marks.get(target)) {
                displaced.push((self.occupants[target], step.reversed()));
            }
            self.dictate(slot, step);
            true
        };
        let placed = dictated.iter().take_while(&mut dictate).count();
        // 3. Push those aside.
        let may_push = placed == dictated.len();
        let moved =
            displaced.iter().take_while(|&&(slot, barred)| may_push && self.plan(slot, 1 << barred.index())).count();
        // 4. Whoever is left has lost its mark too, so it is listed for undoing.
        let left = dictated[placed..].iter().chain(&displaced[moved..]);
        self.planned.extend(left.map(|&(slot, _)| Planned::undecided(slot)));
        (placed, moved) == (dictated.len(), displaced.len())
    }
}
