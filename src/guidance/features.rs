//! The features of a candidate (ψ). Trained weights depend on their order and meaning, so new ones go at the end.

use super::agent_map::{AgentMap, AgentView, BLOCKED, EMPTY, SETTLED, UNDER_WAY};
use super::fixed::{along, byte, cosine, direction, dot, flag, heading, squash};
use super::forecast::{Forecast, Itinerary};
use super::look_ahead::LookAhead;
use super::timetable::StandingCosts;
use crate::distance::patch::Patch;
use crate::network::shape::CANDIDATE_FEATURES;
use crate::pibt::{Candidates, Executor, MAX_CANDIDATES, Slot};
use crate::support::memory::prefetch;
use crate::support::simd::bits_where;
use crate::world::{Move, Offset};

/// What each cell of the walk counts, in 32nds.
pub(super) const WALK_WEIGHTS: [i32; 4] = [32, 24, 18, 14];

/// A feature's place in ψ. The first seven are the paper's. Each is one byte in units of 1/32, so values are cut off near ±4.
///
/// *The cell* is the one that the candidate leads to, and *the occupant* stands there. Another agent's *intended move* is the
/// first of its itinerary, or else its default move. *The walk* follows the agent's field for four cells beyond the candidate.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Feature {
    /// With the next two, the move's displacement.
    X,
    Y,
    Z,
    Occupied,
    /// The other agents whose intended moves end on the cell.
    Demand,
    /// Whether the occupant's intended move comes straight at the agent.
    ReverseEdge,
    /// Whether this is the default move.
    Default,
    /// The candidate's key less that of the default move, in moves.
    Key,
    /// What the move adds to the agent's shortest way.
    Slack,
    Wait,
    /// Whether the occupant is on its goal.
    Settled,
    /// For how long it has been there.
    Rested,
    /// How much more the best route through the cell costs than the best of all, with tolls for settled agents.
    Regret,
    /// The same, up to one move.
    SmallRegret,
    /// The best moves from the cell that meet no settled agent.
    Onward,
    /// The others that want the agent's present cell, and would want this cell next.
    Hindrance,
    /// The cosine of the move with the agent's last move.
    Momentum,
    /// Its cosine with the straight line to the goal.
    Alignment,
    /// How far the move points to the right of the agent's course.
    Handedness,
    /// With the next two, the agents along the walk that come towards the agent, go its way, and make no progress.
    Opposing,
    Parallel,
    Jam,
    /// Whether all the occupant's other moves lead away from its goal, and whether it has no empty cell to go to.
    Escape,
    /// Whether the occupant, or another agent that wants the cell, has a higher priority.
    Outranked,
    /// The cosine of the move with the occupant's intended move.
    Following,
    /// The share of all moves that the map allows from the cell.
    Openness,
    /// How well the move agrees with the summed headings of the agents within two cells.
    Stream,
    /// Handedness times the oncoming traffic.
    Dodge,
    /// The agent's steps without progress.
    Stalled,
    /// The agents under way within two cells.
    Density,
    Diagonals,
    /// How near the goal is.
    Nearness,
    /// Whether an agent that outranks it wants its cell.
    Pushed,
    /// Whether it has been on its goal before.
    Displaced,
    /// What its best route pays for settled agents.
    Obstruction,
    /// Its remaining cost beside the mean of all.
    Lateness,
    /// The share of all agents that are under way.
    UnderWay,
    Priced,
    /// With the next, the regrets of routes that also pay for the other agents' claims, and may wait.
    TimedRegret,
    SmallTimedRegret,
    /// The move's true slack under the prices.
    Detour,
    Toll,
    /// Whether the cell is the agent's goal.
    Goal,
    /// Whether another agent claims it for this step.
    Claimed,
    /// Whether this is the first move of the agent's itinerary.
    Planned,
    /// With the next, the occupant's `Stalled` and `Nearness`.
    OtherStalled,
    OtherNearness,
    /// Whether the best move from the cell leads straight back.
    Retreat,
}

/// The features that are the same for all candidates of an agent.
pub(crate) const COMMON: std::ops::Range<usize> = Feature::Stalled as usize..Feature::TimedRegret as usize;
const _: () = assert!(Feature::Retreat as usize + 1 == CANDIDATE_FEATURES);

pub(crate) type FeatureRow = [i8; CANDIDATE_FEATURES];

/// One agent's candidates, at first in the executor's order, with their features.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Description {
    pub(crate) slot: Slot,
    pub(crate) candidates: Candidates,
    /// The other agents under way within two cells.
    pub(crate) crowding: u8,
    pub(crate) features: [FeatureRow; MAX_CANDIDATES],
}

impl Description {
    pub(super) const BLANK: Self = Self {
        slot: Slot(0),
        candidates: Candidates::NONE,
        crowding: 0,
        features: [[0; CANDIDATE_FEATURES]; MAX_CANDIDATES],
    };

    #[inline(always)]
    pub(crate) fn rows(&self) -> &[FeatureRow] {
        &self.features[..self.candidates.count.into()]
    }

    /// The same with the candidate `order[i]` in place i.
    pub(super) fn in_order(&self, order: &[u8]) -> Self {
        let (mut sorted, Candidates { moves, keys, slack, count }) = (*self, self.candidates);
        for (to, from) in order[..count.into()].iter().map(|&from| usize::from(from)).enumerate() {
            (sorted.candidates.moves[to], sorted.candidates.keys[to]) = (moves[from], keys[from]);
            (sorted.candidates.slack[to], sorted.features[to]) = (slack[from], self.features[from]);
        }
        sorted
    }
}

/// What an agent meets if it follows its field for a few cells, in 1024ths.
#[derive(Clone, Copy, Default)]
struct Walk {
    opposing: i32,
    parallel: i32,
    jam: i32,
    end: usize,
}

/// Describes agents in a model of so many moves.
pub(super) struct Describer<'a, const MOVES: usize> {
    pub(super) executor: &'a Executor,
    pub(super) agent_map: &'a AgentMap,
    pub(super) forecast: &'a Forecast,
    pub(super) look_ahead: &'a mut LookAhead<MOVES>,
}

impl<const MOVES: usize> Describer<'_, MOVES> {
    /// By move code: its place among the model's moves, and how far it leads in a sheet.
    const PLACES: [(u8, i8); 32] = {
        let (mut places, mut index) = ([(0, 0); 32], 0);
        while index < MOVES {
            let step = Patch::<MOVES>::MOVES[index];
            places[step.index()] = (index as u8, Patch::<MOVES>::stride(step.offset()) as i8);
            index += 1;
        }
        places
    };

    #[inline(always)]
    fn beyond(cell: usize, step: Move) -> usize {
        usize::from((cell as u8).wrapping_add_signed(Self::PLACES[step.index()].1))
    }

    #[inline(always)]
    fn hundredths(&self, units: u8) -> i32 {
        i32::from(units) * i32::from(self.agent_map.scale.hundredths)
    }

    #[inline(always)]
    fn walk(&self, mut cell: usize) -> Walk {
        let (seen, mut walk) = (&*self.look_ahead, Walk::default());
        for weight in WALK_WEIGHTS {
            let step = Move(seen.exits.get(cell));
            cell = Self::beyond(cell, step);
            let sign = seen.signs.get(cell);
            let is_moving = (sign & BLOCKED == UNDER_WAY) & (step != Move::WAIT);
            walk.opposing -= weight * cosine(step, sign).min(0);
            walk.parallel += weight * cosine(step, sign).max(0);
            walk.jam += weight * i32::from(is_moving) * self.hundredths(seen.tolls.get(cell)) / 8;
        }
        Walk { end: cell, ..walk }
    }

    /// The view of whoever stands at the end of a move, if that `matters`. Otherwise one that is at hand in the cache.
    #[inline(always)]
    fn neighbour(&self, slot: Slot, step: Move, matters: bool) -> &AgentView {
        let step = std::hint::select_unpredictable(matters, step, Move::WAIT);
        &self.agent_map.views[self.executor.last_occupant(slot, step)]
    }

    /// Whether the agent at the end of a move can come nearer to its goal other than by meeting that move.
    #[inline(always)]
    fn has_other_way(&self, slot: Slot, step: Move) -> bool {
        let (instance, other) = (self.executor.instance(), self.executor.last_occupant(slot, step));
        let nearer = bits_where(&self.executor.slack(other), |slack| slack < 100);
        nearer
            & instance
                .model()
                .valid(instance.grid(), self.executor.probe(other).cell)
                .without(Move::WAIT)
                .without(step.reversed())
                .0
            != 0
    }

    /// By candidate, in hundredths: how much more the best way through it costs than the best of all, first round the
    /// settled agents alone and then through the claims too. And what the best of the first kind costs.
    #[inline(always)]
    fn regrets(&self, candidates: &Candidates, is_settled: bool) -> ([[i32; MAX_CANDIDATES]; 2], i32) {
        let (seen, middle, mut regrets) = (&*self.look_ahead, Patch::<MOVES>::MIDDLE, [[0; MAX_CANDIDATES]; 2]);
        let (timed, timed_wait) = (seen.timetable.moving(&seen.costs, 0, middle), seen.timetable.waiting(0, middle));
        let (mut costs, mut least, mut timed_least) = ([0; MOVES], u8::MAX, timed_wait);
        for (index, step) in Patch::<MOVES>::MOVES.into_iter().enumerate() {
            costs[index] = seen.costs[index].get(middle).saturating_add(seen.value(Self::beyond(middle, step)));
            (least, timed_least) = (least.min(costs[index]), timed_least.min(timed[index]));
        }
        // A settled agent's best way is to stay, at no cost. Its timed regrets count from its best move.
        let (least, wait, timed_wait) = if is_settled { (0, 0, timed_least) } else { (least, 100, timed_wait) };
        for (index, &step) in candidates.moves[..MAX_CANDIDATES.min(MOVES + 1)].iter().enumerate() {
            let (place, is_wait) = (usize::from(Self::PLACES[step.index()].0), step == Move::WAIT);
            let excess = if is_wait { timed_wait } else { timed[place] } - timed_least;
            regrets[0][index] = if is_wait { wait } else { self.hundredths(costs[place] - least) };
            regrets[1][index] = self.hundredths(excess.min(255) as u8);
        }
        (regrets, self.hundredths(least))
    }

    /// Drops the candidates that are dearer than the first whose cell is clear. Fields that count moves make many moves
    /// look alike that are not, so a lazy agent may choose only how it avoids a conflict.
    #[inline(always)]
    fn keep_up_to_first_clear(&self, candidates: &mut Candidates) {
        let (seen, count) = (&*self.look_ahead, usize::from(candidates.count));
        let is_clear = |&step: &Move| {
            let cell = Self::beyond(Patch::<MOVES>::MIDDLE, step);
            let is_met = [SETTLED, UNDER_WAY | heading(step.reversed())].contains(&seen.signs.get(cell));
            step != Move::WAIT && !is_met && seen.timetable.claims[0].get(cell) == 0
        };
        if let Some(first) = candidates.moves[..count].iter().position(is_clear) {
            candidates.count = candidates.keys[..count].partition_point(|&key| key <= candidates.keys[first]) as u8;
        }
    }

    /// The itinerary of the agent that was described last, if it makes this move first.
    #[inline(always)]
    pub(super) fn itinerary(&self, slot: Slot, first: Move) -> Itinerary {
        // A lazy agent goes on along its field, and not along the cheapest way through its patch.
        if self.executor.distances().ignores_diagonal_costs() {
            let mut itinerary = Itinerary::empty(self.forecast.of(slot).place);
            itinerary.push(first);
            return itinerary;
        }
        let (seen, probe) = (&*self.look_ahead, self.executor.probe(slot));
        let way = [0, 1, 2].map(|axis| probe.goal.point[axis] as i32 - probe.here[axis] as i32);
        let goal = (0..3).all(|axis| way[axis].abs() <= Patch::<MOVES>::REACH[axis]).then(|| Patch::<MOVES>::cell(way));
        seen.timetable.trace(
            StandingCosts { costs: &seen.costs, caps: &seen.caps },
            first,
            self.forecast.of(slot),
            goal,
        )
    }

    /// Starts loading what [`Self::describe`] will read from far away. A call of its own keeps the caller's loop short.
    #[inline(never)]
    pub(super) fn prefetch(&self, slot: Slot) {
        self.executor.distances().prefetch_patch::<MOVES>(&self.executor.probe(slot));
        self.executor.prefetch_surroundings(slot);
        prefetch(&self.agent_map.views, slot.index());
    }

    /// The same for the agents next to one, which are read after the look-ahead.
    #[inline(always)]
    fn prefetch_neighbours(&self, slot: Slot) {
        for step in Patch::<MOVES>::MOVES.into_iter().filter(|_| MOVES <= MAX_CANDIDATES) {
            let other = self.executor.last_occupant(slot, step);
            self.executor.prefetch_slack(other);
            prefetch(&self.agent_map.views, other.index());
        }
    }

    /// Overwrites a description.
    #[inline(always)]
    pub(super) fn describe(&mut self, slot: Slot, description: &mut Description) {
        let (executor, agent_map, middle) = (self.executor, self.agent_map, Patch::<MOVES>::MIDDLE);
        let (me, probe) = (&agent_map.views[slot], executor.probe(slot));
        self.prefetch_neighbours(slot);
        self.look_ahead.search(executor, agent_map, self.forecast, slot);
        let (seen, is_settled) = (&*self.look_ahead, probe.has_arrived());
        let (mut candidates, is_lazy) = (executor.candidates(slot), executor.distances().ignores_diagonal_costs());
        if is_lazy {
            self.keep_up_to_first_clear(&mut candidates);
        }

        // 1. What concerns the agent as a whole.
        let ((regrets, obstruction), vicinity, own_walk) =
            (self.regrets(&candidates, is_settled), seen.vicinity(), self.walk(middle));
        let offset_of = |cell: usize| -> Offset {
            let [x, y, z] = &Patch::<MOVES>::OFFSETS;
            [x[cell].into(), y[cell].into(), z[cell].into()]
        };
        let span = |axis: usize| probe.goal.point[axis] as i32 - probe.here[axis] as i32;
        let (course, way) = (direction(offset_of(own_walk.end)), [span(0), span(1), span(2)]);
        let (bearing, stream) =
            (direction(way), [8 * vicinity.stream[0], 8 * vicinity.stream[1], 8 * vicinity.stream[2]]);
        let oncoming = ((own_walk.opposing - dot(stream, course).min(0)) >> 5).min(64);
        let mut hindrance = [0; MAX_CANDIDATES];
        for step in Patch::<MOVES>::MOVES {
            let pushes = seen.signs.get(Self::beyond(middle, step)) == UNDER_WAY | heading(step.reversed());
            let onward = self.neighbour(slot, step, pushes).onward.0 * u32::from(pushes);
            for (count, candidate) in hindrance.iter_mut().zip(candidates.moves) {
                *count += (onward >> candidate.index() & 1) as i32;
            }
        }
        let mut common = [0; CANDIDATE_FEATURES];
        let mut set = |feature: Feature, value: i32| common[feature as usize] = byte(value);
        set(Feature::Stalled, 2 * squash(me.stalled, 6));
        set(Feature::Density, 64 * vicinity.under_way / vicinity.free);
        set(Feature::Diagonals, flag(MOVES > 6) - 16);
        set(Feature::Nearness, me.nearness());
        set(
            Feature::Pushed,
            flag(seen.contests.demand.get(middle) > 0) + flag(seen.contests.rival.get(middle) > me.rank),
        );
        set(Feature::Displaced, flag(me.rank < 128));
        set(Feature::Obstruction, obstruction * 32 / 400);
        set(
            Feature::Lateness,
            (64 * (me.remaining / 100) / (me.remaining / 100 + agent_map.mean_remaining / 100 + 1)) as i32 - 32,
        );
        set(Feature::UnderWay, 2 * agent_map.under_way - 32);
        set(Feature::Priced, flag(!agent_map.prices.is_empty()) - 16);
        (description.slot, description.candidates, description.crowding) = (slot, candidates, vicinity.under_way as u8);

        // 2. Each candidate. The wait ends on the agent's own cell, which counts as empty.
        for (index, row) in description.features[..candidates.count.into()].iter_mut().enumerate() {
            let step = candidates.moves[index];
            let (cell, place, is_move) =
                (Self::beyond(middle, step), usize::from(Self::PLACES[step.index()].0), step != Move::WAIT);
            let (sign, walk) = (seen.signs.get(cell), self.walk(cell));
            let other = self.neighbour(slot, step, sign != EMPTY);
            let (occupied, room) =
                (i32::from(sign != EMPTY), i32::from(seen.contests.room.get(cell)) - i32::from(is_move));
            let mut onward = i32::from(seen.caps.get(cell) == 0);
            for costs in &seen.costs {
                onward += i32::from(costs.get(cell) == 0);
            }
            let right = along(step, [-course[1], course[0], 0]);
            // A lazy agent's patch counts moves, so it does not show what a move adds to the length of the way.
            let length = i32::from(candidates.slack[index].saturating_sub(candidates.slack[0]));
            let length = i32::from(is_lazy & is_move) * length;
            let [regret, timed_regret] = [regrets[0][index] + length, regrets[1][index] + length];
            let [x, y, z] = step.offset();
            let toll = seen.prices[place].get(middle).saturating_sub(agent_map.scale.prices[step.axes()]);
            *row = common;
            let mut set = |feature: Feature, value: i32| row[feature as usize] = byte(value);
            set(Feature::X, 32 * x);
            set(Feature::Y, 32 * y);
            set(Feature::Z, 32 * z);
            set(Feature::Occupied, 32 * occupied);
            set(Feature::Demand, 32 * i32::from(seen.contests.demand.get(cell)));
            set(Feature::ReverseEdge, flag(sign == UNDER_WAY | heading(step.reversed())));
            set(Feature::Default, flag(index == 0));
            set(Feature::Key, i32::from(candidates.keys[index]) * 32 / 100);
            set(Feature::Slack, i32::from(candidates.slack[index]) * 32 / 100);
            set(Feature::Wait, flag(!is_move));
            set(Feature::Settled, flag(sign == SETTLED));
            set(Feature::Rested, occupied * 3 * squash(other.rested, 40));
            set(Feature::Regret, regret * 32 / 150);
            set(Feature::SmallRegret, regret.min(100) * 32 / 100);
            set(Feature::Onward, 16 * onward.min(3));
            set(Feature::Hindrance, 32 * hindrance[index]);
            set(Feature::Momentum, cosine(step, heading(executor.last_move(slot))));
            set(Feature::Alignment, along(step, bearing));
            set(Feature::Handedness, right);
            set(Feature::Opposing, walk.opposing >> 4);
            set(Feature::Parallel, walk.parallel >> 4);
            set(Feature::Jam, walk.jam >> 4);
            set(
                Feature::Escape,
                occupied
                    * (flag(sign == SETTLED || sign != EMPTY && !self.has_other_way(slot, step))
                        + flag(room == 0) * 2 / 3),
            );
            set(
                Feature::Outranked,
                flag(seen.contests.rival.get(cell) > me.rank) + occupied * (flag(other.rank > me.rank) - 16),
            );
            set(Feature::Following, cosine(step, sign));
            set(Feature::Openness, 64 * i32::from(seen.contests.exits.get(cell)) / MOVES as i32 - 32);
            set(Feature::Stream, along(step, stream));
            set(Feature::Dodge, (right * oncoming) >> 5);
            set(Feature::TimedRegret, timed_regret * 32 / 150);
            set(Feature::SmallTimedRegret, timed_regret.min(100) * 32 / 100);
            set(Feature::Detour, i32::from(is_move) * self.hundredths(seen.slack[place].get(middle)) * 32 / 300);
            set(Feature::Toll, i32::from(is_move) * self.hundredths(toll) * 32 / 200);
            set(Feature::Goal, flag((x == way[0]) & (y == way[1]) & (z == way[2])));
            set(Feature::Claimed, flag(seen.timetable.claims[0].get(cell) != 0));
            set(Feature::Planned, flag(self.forecast.of(slot).moves().first() == Some(&step)));
            set(Feature::OtherStalled, occupied * 2 * squash(other.stalled, 3));
            set(Feature::OtherNearness, occupied * other.nearness());
            set(Feature::Retreat, flag(is_move & (Move(seen.exits.get(cell)) == step.reversed())));
        }
    }
}
