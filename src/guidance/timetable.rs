//! The cheapest way through the other agents' claims, by one min-plus pass for each step ahead.
//!
//! It is the look-ahead's way round the settled agents, with time added. A move pays for entering a cell that another
//! agent claims in that step, and for meeting one head on. An agent may also wait.

use super::agent_map::AgentMap;
use super::forecast::{Forecast, HORIZON, Itinerary, claim, horizon};
use super::ramp::Ramp;
use crate::distance::patch::{CHUNK, Patch, Sheet, mask};
use crate::support::simd::unrolled;
use crate::world::Move;

/// In hundredths: for entering a claimed cell, and for meeting an agent head on.
pub(super) const CLAIM_TOLL: u32 = 190;
pub(super) const MEETING_TOLL: u32 = 210;
/// The toll of a wait, by the steps without progress. It costs more than one move,
/// as it also holds up those behind, and would otherwise put every toll off beyond the horizon.
pub(super) const WAITING_TOLLS: Ramp = Ramp { first: 310, change: 6, limit: 430 };

/// What the moves from each cell cost whatever the time.
#[derive(Clone, Copy)]
pub(super) struct StandingCosts<'a, const MOVES: usize> {
    /// By move.
    pub(super) costs: &'a [Sheet; MOVES],
    /// 0 where a way ends, and otherwise 255.
    pub(super) caps: &'a Sheet,
}

/// One thread's working memory for a model of so many moves.
pub(super) struct Timetable<const MOVES: usize> {
    /// By step ahead, without the agent's own.
    pub(super) claims: [Sheet; HORIZON],
    /// By step ahead, the least cost of entering a cell then and going on.
    entries: [Sheet; HORIZON],
    /// In units.
    claim_toll: u8,
    meeting_toll: u8,
    waiting_toll: u8,
}

impl<const MOVES: usize> Timetable<MOVES> {
    pub(super) const STEPS: usize = horizon(Patch::<MOVES>::IS_3D);

    pub(super) fn new() -> Self {
        let (claims, entries) = ([Sheet::ZERO; HORIZON], [Sheet::ZERO; HORIZON]);
        Self { claims, entries, claim_toll: 0, meeting_toll: 0, waiting_toll: 0 }
    }

    /// Reads the claims around an agent that has made no progress for `stalled` steps.
    #[inline(always)]
    pub(super) fn read(&mut self, agent_map: &AgentMap, forecast: &Forecast, own: &Itinerary, stalled: u8) {
        for (sheet, plane) in self.claims.iter_mut().zip(&forecast.claims) {
            agent_map.copy::<MOVES>(plane, own.place, i32::MAX, sheet);
        }
        let mut offset = [0; 3];
        for (sheet, &step) in self.claims.iter_mut().zip(own.moves()) {
            offset = [0, 1, 2].map(|axis| offset[axis] + step.offset()[axis]);
            if (0..3).all(|axis| offset[axis].abs() <= Patch::<MOVES>::REACH[axis]) {
                let cell = Patch::<MOVES>::cell(offset);
                sheet.set(cell, sheet.get(cell).wrapping_sub(claim(step)));
            }
        }
        self.waiting_toll = agent_map.scale.units(WAITING_TOLLS.risen(stalled));
        (self.claim_toll, self.meeting_toll) = (agent_map.scale.units(CLAIM_TOLL), agent_map.scale.units(MEETING_TOLL));
    }

    /// Above 0 for the cells that some other agent claims at any time.
    #[inline(always)]
    pub(super) fn ever_claimed(&self, first: usize) -> [u8; CHUNK] {
        let mut any = [0; CHUNK];
        for sheet in &self.claims[..Self::STEPS] {
            let claims = sheet.chunk(first, 0);
            for lane in 0..CHUNK {
                any[lane] |= claims[lane];
            }
        }
        any
    }

    #[inline(always)]
    fn enter(&mut self, ahead: usize, first: usize, mut onward: [u8; CHUNK]) {
        let claims = self.claims[ahead].chunk(first, 0);
        for lane in 0..CHUNK {
            onward[lane] = onward[lane].saturating_add(self.claim_toll & mask(claims[lane] != 0));
        }
        self.entries[ahead].set_chunk(first, onward);
    }

    /// The passes, from the last step back. `beyond` is the cost of the way on after that step.
    #[inline(always)]
    pub(super) fn solve(&mut self, StandingCosts { costs, caps }: StandingCosts<MOVES>, beyond: &Sheet) {
        for first in Patch::<MOVES>::chunks(Self::STEPS) {
            self.enter(Self::STEPS - 1, first, beyond.chunk(first, 0));
        }
        for ahead in (1..Self::STEPS).rev() {
            for first in Patch::<MOVES>::chunks(ahead) {
                let (entries, claims) = (&self.entries[ahead], self.claims[ahead].chunk(first, 0));
                let (mut least, caps) = (entries.chunk(first, 0), caps.chunk(first, 0));
                for lane in 0..CHUNK {
                    least[lane] = least[lane].saturating_add(self.waiting_toll).min(caps[lane]);
                }
                unrolled!(for index in 0..MOVES {
                    let step = Patch::<MOVES>::MOVES[index];
                    let (costs, against) = (costs[index].chunk(first, 0), claim(step.reversed()));
                    let entries = entries.chunk(first, Patch::<MOVES>::stride(step.offset()));
                    for lane in 0..CHUNK {
                        let meeting = self.meeting_toll & mask(claims[lane] == against);
                        least[lane] =
                            least[lane].min(costs[lane].saturating_add(entries[lane]).saturating_add(meeting));
                    }
                });
                self.enter(ahead - 1, first, least);
            }
        }
    }

    /// By move of the model, the least cost of making it from a cell so many steps ahead, and going on.
    #[inline(always)]
    pub(super) fn moving(&self, costs: &[Sheet; MOVES], ahead: usize, cell: usize) -> [u16; MOVES] {
        let (mut all, claims) = ([0; MOVES], self.claims[ahead].get(cell));
        for (index, step) in Patch::<MOVES>::MOVES.into_iter().enumerate() {
            let entry = self.entries[ahead].get(cell.wrapping_add_signed(Patch::<MOVES>::stride(step.offset())));
            let (cost, meeting) = (costs[index].get(cell), self.meeting_toll & mask(claims == claim(step.reversed())));
            all[index] =
                if cost == u8::MAX { u16::MAX } else { u16::from(cost) + u16::from(entry) + u16::from(meeting) };
        }
        all
    }

    /// The same for a wait.
    #[inline(always)]
    pub(super) fn waiting(&self, ahead: usize, cell: usize) -> u16 {
        u16::from(self.entries[ahead].get(cell)) + u16::from(self.waiting_toll)
    }

    /// The cheapest itinerary that begins with a given move. Among equals it keeps to the `old` one, and moves before it
    /// waits. `goal` is the cell of the agent's goal, if that is in the patch.
    #[inline(always)]
    pub(super) fn trace(
        &self,
        standing: StandingCosts<MOVES>,
        first: Move,
        old: &Itinerary,
        goal: Option<usize>,
    ) -> Itinerary {
        let (mut itinerary, mut step, mut cell) = (Itinerary::empty(old.place), first, Patch::<MOVES>::MIDDLE);
        for ahead in 1..=Self::STEPS {
            itinerary.push(step);
            cell = cell.wrapping_add_signed(Patch::<MOVES>::stride(step.offset()));
            if goal == Some(cell) {
                itinerary.park(Self::STEPS);
                break;
            } else if ahead == Self::STEPS || standing.caps.get(cell) == 0 {
                break;
            }
            // The cost, then whether it is a change, then the move's code. A wait comes last.
            let (kept, mut least) = (
                old.moves().get(ahead).map_or(u8::MAX, |step| step.0),
                u32::from(self.waiting(ahead, cell)) << 8 | 0x80 | u32::from(Move::WAIT.0),
            );
            for (cost, step) in self.moving(standing.costs, ahead, cell).into_iter().zip(Patch::<MOVES>::MOVES) {
                least = least.min(u32::from(cost) << 8 | u32::from(kept != step.0) << 5 | u32::from(step.0));
            }
            step = Move(least as u8 & 31);
        }
        itinerary
    }
}
