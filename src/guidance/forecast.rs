//! Where the agents under way mean to be in the next few steps.
//!
//! Each has an *itinerary* of a few moves, and *claims* the cell that it means to enter in each of those steps. Claims
//! bind nobody. They only let the others see a conflict coming. An agent whose itinerary is clear just follows it.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use rayon::prelude::*;

use super::agent_map::{AgentMap, SETTLED};
use super::fixed::{along, heading};
use crate::distance::Probe;
use crate::pibt::{Executor, Slot};
use crate::support::memory::{DisjointSlice, as_atomic, huge_zeros, prefetch};
use crate::world::{Agent, Instance, Move, Point};

/// The most steps ahead, which are those in 2D.
pub(super) const HORIZON: usize = 8;

/// Claims make an agent contested only within so many steps. Most conflicts farther ahead dissolve before they come.
const HEEDED: usize = 4;

/// Slots that are worth handing to another thread.
const BATCH: usize = 2048;

pub(super) const fn horizon(is_3d: bool) -> usize {
    if is_3d { 3 } else { HORIZON }
}

/// What an agent adds to the cell that it enters by a move. A cell holds the sum of its claims modulo 256, so each can be
/// taken back, and their order does not matter.
#[inline(always)]
pub(super) const fn claim(step: Move) -> u8 {
    0x40 | heading(step)
}

/// An agent's next moves. One that reaches its goal waits there for the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Itinerary {
    /// Where it begins, on the agent map.
    pub(super) place: usize,
    moves: [Move; HORIZON],
    length: u8,
    /// The agent has just done something else.
    is_broken: bool,
}

/// One more move for an itinerary, with the place that it claims.
#[derive(Clone, Copy)]
pub(super) struct Extension {
    slot: Slot,
    pub(super) step: Move,
    ahead: u8,
    place: usize,
}

/// What some agents have decided in one turn. The others see it from the next turn on.
#[derive(Clone, Default)]
pub(super) struct Changes {
    pub(super) extensions: Vec<Extension>,
    /// Whole new itineraries, for other agents.
    pub(super) itineraries: Vec<(Slot, Itinerary)>,
}

/// An itinerary as checkpoints store it: where it begins, and the codes of its moves.
pub(super) type ItineraryRecord = (Point, Vec<u8>);

/// The moves of a record. There are none if it leaves the free cells.
pub(super) fn stored_moves((start, codes): &ItineraryRecord, instance: &Instance) -> Vec<Move> {
    let (grid, mut end) = (instance.grid(), *start);
    let moves: Vec<Move> = codes.iter().take(horizon(grid.is_3d())).map(|&code| Move(code % 32)).collect();
    let is_possible = |&step: &Move| {
        end = step.apply(end);
        instance.model().all.contains(step) && grid.is_free(end)
    };
    if grid.is_free(*start) && moves.iter().all(is_possible) { moves } else { Vec::new() }
}

impl Itinerary {
    pub(super) const fn empty(place: usize) -> Self {
        Self { place, moves: [Move::WAIT; HORIZON], length: 0, is_broken: false }
    }

    #[inline(always)]
    pub(super) fn moves(&self) -> &[Move] {
        &self.moves[..self.length.into()]
    }

    #[inline(always)]
    pub(super) fn push(&mut self, step: Move) {
        self.moves[usize::from(self.length)] = step;
        self.length += 1;
    }

    /// The same by whole words, which a copy of the itinerary need not wait for.
    #[inline(always)]
    fn with(self, step: Move) -> Self {
        let change = u64::from(step.0 ^ Move::WAIT.0) << (8 * self.length);
        let codes = u64::from_le_bytes(self.moves.map(|step| step.0)) ^ change;
        Self { moves: codes.to_le_bytes().map(Move), length: self.length + 1, ..self }
    }

    /// Adds waits up to so many moves.
    #[inline(always)]
    pub(super) fn park(&mut self, horizon: usize) {
        self.length = horizon as u8;
    }

    /// What is left of it for an agent that has come to `place` by `last`. One that was pushed means to step back.
    #[inline(always)]
    fn after(&self, agent_map: &AgentMap, place: usize, last: Move, horizon: usize) -> Self {
        let (codes, wait) = (u64::from_le_bytes(self.moves.map(|step| step.0)), u64::from(Move::WAIT.0));
        let (codes, length) = match last {
            _ if self.length == 0 || agent_map.beyond(self.place, last) != place => return Self::empty(place),
            _ if last == self.moves[0] => (codes >> 8 | wait << (8 * (HORIZON - 1)), self.length - 1),
            Move::WAIT => (codes, self.length),
            _ => (codes << 8 | u64::from(last.reversed().0), (self.length + 1).min(horizon as u8)),
        };
        let mut moves = codes.to_le_bytes().map(Move);
        moves[horizon..].fill(Move::WAIT);
        Self { place, moves, length, is_broken: last != self.moves[0] }
    }
}

/// The planes of claims, for many threads to change at once.
struct ClaimPlanes<'a>([&'a [AtomicU8]; HORIZON]);

impl<'a> ClaimPlanes<'a> {
    fn of(planes: &'a mut [Vec<u8>]) -> Self {
        let mut planes = planes.iter_mut();
        Self(std::array::from_fn(|_| planes.next().map_or(&[][..], |plane| as_atomic(plane))))
    }

    /// Takes back the claims of one itinerary, and makes those of another.
    #[inline(always)]
    fn replace(&self, agent_map: &AgentMap, old: &Itinerary, new: &Itinerary) {
        let mut places = [old.place, new.place];
        for (ahead, plane) in self.0.iter().enumerate().take(old.length.max(new.length).into()) {
            let (was, is) = (old.moves[ahead], new.moves[ahead]);
            let taken = claim(was) * u8::from(ahead < old.length.into());
            let made = claim(is) * u8::from(ahead < new.length.into());
            places = [agent_map.beyond(places[0], was), agent_map.beyond(places[1], is)];
            if (places[0], taken) != (places[1], made) {
                if taken != 0 {
                    plane[places[0]].fetch_sub(taken, Relaxed);
                }
                if made != 0 {
                    plane[places[1]].fetch_add(made, Relaxed);
                }
            }
        }
    }
}

/// The claims of all agents.
#[derive(Clone)]
pub(super) struct Forecast {
    /// By step ahead, a plane of the agent map.
    pub(super) claims: Vec<Vec<u8>>,
    /// The plane that will be the last in the next step.
    blank: Vec<u8>,
    /// By slot.
    agents: Vec<Agent>,
    itineraries: Vec<Itinerary>,
}

impl Forecast {
    /// `stored` are by agent, or none at all.
    pub(super) fn new(executor: &Executor, agent_map: &AgentMap, stored: &[ItineraryRecord]) -> Self {
        let horizon = horizon(executor.instance().grid().is_3d());
        let read = |record: &ItineraryRecord| {
            let moves = Some(stored_moves(record, executor.instance())).filter(|moves| !moves.is_empty())?;
            let mut itinerary = Itinerary::empty(agent_map.place(record.0));
            moves.into_iter().for_each(|step| itinerary.push(step));
            Some(itinerary)
        };
        let itinerary = |agent: Agent| stored.get(agent.index()).and_then(read).unwrap_or(Itinerary::empty(0));
        let plane = || huge_zeros(agent_map.signs.len());
        let mut forecast = Self {
            claims: (0..horizon).map(|_| plane()).collect(),
            blank: plane(),
            agents: executor.agents().collect(),
            itineraries: executor.agents().map(itinerary).collect(),
        };
        let claims = ClaimPlanes::of(&mut forecast.claims);
        forecast.itineraries.iter().for_each(|new| claims.replace(agent_map, &Itinerary::empty(new.place), new));
        forecast
    }

    /// By agent.
    pub(super) fn to_record(&self, agent_map: &AgentMap) -> Vec<ItineraryRecord> {
        let mut records = vec![ItineraryRecord::default(); self.itineraries.len()];
        for (agent, itinerary) in
            self.agents.iter().zip(&self.itineraries).filter(|(_, itinerary)| itinerary.length > 0)
        {
            records[*agent] = (agent_map.point(itinerary.place), itinerary.moves().iter().map(|step| step.0).collect());
        }
        records
    }

    #[inline(always)]
    pub(super) fn of(&self, slot: Slot) -> &Itinerary {
        &self.itineraries[slot]
    }

    /// Takes back the itineraries of the agents that are marked.
    pub(super) fn forget(&mut self, agent_map: &AgentMap, is_marked: &[bool]) {
        let claims = ClaimPlanes::of(&mut self.claims);
        for (_, itinerary) in self.agents.iter().zip(&mut self.itineraries).filter(|(agent, _)| is_marked[**agent]) {
            let none = Itinerary::empty(itinerary.place);
            claims.replace(agent_map, &std::mem::replace(itinerary, none), &none);
        }
    }

    /// Moves every itinerary on to where its agent now stands on the agent map.
    pub(super) fn advance(&mut self, executor: &Executor, agent_map: &AgentMap) {
        // 1. Follow the executor's slots.
        if !self.agents.iter().eq(executor.roll().0) {
            let mut sorted = vec![Itinerary::empty(0); self.itineraries.len()];
            for (&agent, &itinerary) in self.agents.iter().zip(&self.itineraries) {
                sorted[executor.slot(agent)] = itinerary;
            }
            (self.itineraries, self.agents) = (sorted, executor.roll().0.to_vec());
        }

        // 2. All claims come one step nearer. Those for the step that has passed are cleared for the next time.
        self.claims.rotate_left(1);
        let horizon = self.claims.len();
        std::mem::swap(&mut self.claims[horizon - 1], &mut self.blank);
        let (passed, claims) = (as_atomic(&mut self.blank), ClaimPlanes::of(&mut self.claims));

        // 3. That is all for an agent that has kept to its itinerary. Any other takes its claims back, and makes new ones.
        self.itineraries.par_iter_mut().enumerate().with_min_len(BATCH).for_each(|(slot, itinerary)| {
            let slot = Slot::new(slot);
            let (place, old) = (agent_map.place(executor.position(slot)), *itinerary);
            if old.length == 0 {
                return *itinerary = Itinerary::empty(place);
            }
            passed[agent_map.beyond(old.place, old.moves[0])].store(0, Relaxed);
            *itinerary = match executor.is_settled(slot) {
                true => Itinerary::empty(place),
                false => old.after(agent_map, place, executor.last_move(slot), horizon),
            };
            if itinerary.is_broken || itinerary.length == 0 {
                let rest = old.after(agent_map, agent_map.beyond(old.place, old.moves[0]), old.moves[0], horizon);
                claims.replace(agent_map, &rest, itinerary);
            }
        });
    }

    /// Makes some changes, and empties their lists. No two concern the same slot.
    pub(super) fn apply<'a>(
        &mut self,
        agent_map: &AgentMap,
        all: impl IndexedParallelIterator<Item = &'a mut Changes>,
    ) {
        // SAFETY: each slot is changed by one thread.
        let (claims, itineraries) =
            (ClaimPlanes::of(&mut self.claims), unsafe { DisjointSlice::new(&mut self.itineraries) });
        all.with_min_len(16).for_each(|changes| {
            for &Extension { slot, ahead, place, .. } in &changes.extensions {
                itineraries.prefetch(slot.index());
                prefetch(claims.0[usize::from(ahead)], place);
            }
            for (slot, new) in changes.itineraries.drain(..) {
                claims.replace(agent_map, &itineraries.get(slot.index()), &new);
                itineraries.set(slot.index(), new);
            }
            for Extension { slot, step, ahead, place } in changes.extensions.drain(..) {
                claims.0[usize::from(ahead)][place].fetch_add(claim(step), Relaxed);
                itineraries.update(slot.index(), |itinerary| itinerary.with(step));
            }
        });
    }

    /// Starts loading what [`Self::clear_end`] will read.
    #[inline(always)]
    pub(super) fn prefetch(&self, agent_map: &AgentMap, slot: Slot) {
        let (itinerary, mut place) = (self.of(slot), self.of(slot).place);
        for (plane, &step) in self.claims.iter().zip(&itinerary.moves[..HEEDED]) {
            prefetch(plane, place);
            place = agent_map.beyond(place, step);
            prefetch(plane, place);
        }
        prefetch(&agent_map.signs, place);
    }

    /// The same for [`Self::find_extension`], which mostly adds one move.
    #[inline(always)]
    pub(super) fn prefetch_extension(&self, agent_map: &AgentMap, end: &Probe) {
        let (place, plane) = (agent_map.place(end.here), &self.claims[self.claims.len() - 1]);
        for step in [Move(10), Move::WAIT, Move(16)] {
            prefetch(plane, agent_map.beyond(place, step));
        }
    }

    /// Where an agent's itinerary ends. None if the agent is *contested*: it has left its itinerary, means to wait now, or
    /// would meet a settled agent, or soon another's claim.
    #[inline(always)]
    pub(super) fn clear_end(&self, executor: &Executor, agent_map: &AgentMap, slot: Slot) -> Option<Probe> {
        let (itinerary, probe) = (self.of(slot), executor.probe(slot));
        let (mut place, mut here, mut is_clear) = (itinerary.place, probe.here, !itinerary.is_broken);
        for (ahead, (plane, &step)) in self.claims.iter().zip(itinerary.moves()).enumerate() {
            let is_heeded = ahead < HEEDED && !is_unclaimed(agent_map, plane, place, step, claim(step));
            is_clear &= (step == Move::WAIT) | !(is_heeded | pushes(agent_map, place, step));
            (place, here) = (agent_map.beyond(place, step), step.apply(here));
        }
        let end = Probe { cell: executor.instance().grid().cell(here), here, ..probe };
        (is_clear && itinerary.moves().first() != Some(&Move::WAIT)).then(|| executor.distances().follow(end))
    }

    /// Lists the moves that carry an agent's itinerary on from its `end` along its field. If those are contested, it lists
    /// none and returns false.
    #[inline(always)]
    pub(super) fn find_extension(
        &self,
        executor: &Executor,
        agent_map: &AgentMap,
        (slot, mut end): (Slot, Probe),
        list: &mut Vec<Extension>,
    ) -> bool {
        let (fields, listed, mut place) = (executor.distances(), list.len(), agent_map.place(end.here));
        for (ahead, plane) in self.claims.iter().enumerate().skip(self.of(slot).length.into()) {
            let mut step = Move::WAIT;
            if !end.has_arrived() {
                // It takes an unclaimed best move if it can. The one most in line with its goal keeps the most ways open.
                let way = [0, 1, 2].map(|axis| end.goal.point[axis] as i32 - end.here[axis] as i32);
                let mut choice = None;
                for step in fields.best_moves(&end) {
                    let is_free = is_unclaimed(agent_map, plane, place, step, 0);
                    let is_open = (is_free | (ahead >= HEEDED)) & !pushes(agent_map, place, step);
                    choice = choice.max(is_open.then_some((is_free, along(step, way), step.0)));
                }
                let Some((.., code)) = choice else {
                    list.truncate(listed);
                    return false;
                };
                step = Move(code);
                if ahead + 1 < self.claims.len() {
                    end = fields.moved(&end, step);
                }
            }
            place = agent_map.beyond(place, step);
            list.push(Extension { slot, step, ahead: ahead as u8, place });
        }
        true
    }
}

/// Whether a move from a place meets no claim of a plane but the mover's `own`.
#[inline(always)]
fn is_unclaimed(agent_map: &AgentMap, plane: &[u8], place: usize, step: Move, own: u8) -> bool {
    (plane[agent_map.beyond(place, step)] == own) & (plane[place] != claim(step.reversed()))
}

/// Whether it meets a settled agent.
#[inline(always)]
fn pushes(agent_map: &AgentMap, place: usize, step: Move) -> bool {
    agent_map.signs[agent_map.beyond(place, step)] == SETTLED
}
