//! Swap (Okumura, IJCAI 2023): where two agents must pass in a corridor one cell wide and a junction lies behind one
//! of them, that one backs up and pulls the other along.

use super::floor::{BLOCKED, SETTLED, is_standing};
use super::inherit::TilePlanner;
use super::keys::{self, Terms};
use super::population::Slot;
use crate::distance::{Probe, Slack};
use crate::support::simd::bits_where;
use crate::world::{Cell, Move, MoveSet, Point};

/// A corridor is followed this far at most, which also ends a walk round a ring.
const LONGEST_CORRIDOR: usize = 2000;

/// What lies ahead of a move.
enum Ahead {
    DeadEnd,
    Corridor(Move),
    Junction,
}

impl TilePlanner<'_> {
    /// If the agent should back up rather than go `forward`: its move, and where the agent to be pulled stands.
    #[inline(always)]
    pub(super) fn make_way(
        &self,
        slot: Slot,
        me: &Probe,
        forward: Move,
        slack: &Slack,
        marks: &[u8; 32],
        terms: &Terms,
    ) -> Option<(Move, Option<Move>)> {
        let standing = bits_where(marks, is_standing) & self.view.model.all.0;
        let is_roomy =
            slack[forward.index()] == 0 && self.view.junctions.contains(self.view.grid.neighbour(me.cell, forward));
        let blocked = bits_where(marks, |mark| mark == BLOCKED);
        let is_open = self.view.model.has_diagonals() && blocked.count_ones() < 2;
        if is_roomy || is_open || standing == 0 && self.chain.is_empty() {
            return None;
        }
        let other = self.partner(slot, slack, self.view.model.among(MoveSet(!blocked)), MoveSet(standing), forward)?;
        let reversed = slack.map(|slack| 1000 - slack);
        let back = keys::best(&keys::keys(&reversed, marks, &Terms::plain(terms.allowed, terms.noise)))?;
        let can_pull = back != other && back != Move::WAIT && self.reach.contains(other.apply(me.here));
        Some((back, can_pull.then_some(other)))
    }

    /// Where the agent stands that this one must let pass.
    fn partner(&self, own: Slot, slack: &Slack, valid: MoveSet, standing: MoveSet, chosen: Move) -> Option<Move> {
        let (layout, distances) = (self.view.layout, self.view.distances);
        let me = &self.view.population.probe(own);
        let forward = valid.min_by_key(|&step| (slack[step.index()], step != chosen))?;
        if me.has_arrived()
            || forward == Move::WAIT
            || self.view.junctions.contains(self.view.neighbour(me.cell, forward))
            || matches!(self.ahead(me.cell, me.here, forward), Ahead::Junction)
        {
            return None;
        }
        let standing = MoveSet(standing.0 & valid.0);
        let at = |towards: Move| (self.occupants[layout.spot(towards.apply(me.here))], towards);
        let probe = |slot: Slot| self.view.population.probe(slot);
        // One that comes at me in the corridor ahead.
        let facing =
            standing.contains(forward) && self.must_pass([own, at(forward).0], *me, probe(at(forward).0), forward);
        // One behind me that would drive me into the corridor and could not get past me there.
        let drives_me_in = |&(slot, towards): &(Slot, Move)| {
            towards != forward
                && self.must_pass(
                    [slot, own],
                    distances.moved(&probe(slot), towards.reversed()),
                    distances.moved(me, forward),
                    forward,
                )
        };
        let other =
            if facing { forward } else { self.pusher().into_iter().chain(standing.map(at)).find(drives_me_in)?.1 };
        self.has_junction_behind(me, forward).then_some(other)
    }

    /// Whether `front`, one `step` ahead of `rear`, is driven down a corridor to where it needs to be behind `rear`.
    /// `slots` are those of the two.
    fn must_pass(&self, slots: [Slot; 2], mut rear: Probe, mut front: Probe, mut step: Move) -> bool {
        let distances = self.view.distances;
        let gains = |slot: Slot, probe: &Probe, step: Move| {
            !probe.has_arrived() && self.fields.comes_nearer(slot.index(), probe, step)
        };
        for _ in 0..LONGEST_CORRIDOR {
            if !gains(slots[0], &rear, step) {
                // In a lifelong run the rear one will not stay on its goal.
                return !distances.instance().is_lifelong()
                    && rear.has_arrived()
                    && gains(slots[1], &front, step.reversed());
            }
            match self.ahead(rear.cell, rear.here, step) {
                Ahead::Junction => return false,
                Ahead::DeadEnd => return gains(slots[1], &front, step.reversed()),
                Ahead::Corridor(next) => {
                    (rear, front, step) = (distances.moved(&rear, step), distances.moved(&front, next), next)
                }
            }
        }
        false
    }

    fn has_junction_behind(&self, me: &Probe, forward: Move) -> bool {
        let grid = self.view.grid;
        let (mut cell, mut point, mut step) =
            (grid.neighbour(me.cell, forward), forward.apply(me.here), forward.reversed());
        for _ in 0..LONGEST_CORRIDOR {
            match self.ahead(cell, point, step) {
                Ahead::Junction => return true,
                Ahead::DeadEnd => return false,
                Ahead::Corridor(next) => (cell, point, step) = (grid.neighbour(cell, step), step.apply(point), next),
            }
        }
        false
    }

    /// The ways on from the end of a move. A niche that a settled agent fills is no way.
    #[inline]
    fn ahead(&self, from: Cell, from_point: Point, step: Move) -> Ahead {
        let (grid, model) = (self.view.grid, self.view.model);
        let (cell, point) = (grid.neighbour(from, step), step.apply(from_point));
        let is_filled_niche = |next: Move| {
            self.reach.contains(next.apply(point))
                && self.marks.get(self.view.layout.spot(next.apply(point))) == SETTLED
                && model.valid(grid, grid.neighbour(cell, next)).size() == 2
        };
        let mut ways =
            model.valid(grid, cell).without(Move::WAIT).without(step.reversed()).filter(|&next| !is_filled_niche(next));
        match (ways.next(), ways.next()) {
            (None, _) => Ahead::DeadEnd,
            (Some(next), None) => Ahead::Corridor(next),
            _ => Ahead::Junction,
        }
    }
}
