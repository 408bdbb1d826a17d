//! One step of the whole population: rank, plan, commit, and now and then regroup.

use rayon::prelude::*;

use super::Executor;
use super::body::Body;
use super::floor::{EMPTY, standing};
use super::inherit::TilePlanner;
use super::lists::Tile;
use super::population::Slot;
use super::progress::{LANES, Stride};
use super::tiles::{COLOURS, Tiling};
use super::view::StepView;
use crate::distance::{FieldReader, Intent, LabelCache};
use crate::support::crew;
use crate::support::memory::DisjointSlice;
use crate::world::Move;

/// Steps between two regroupings.
pub(crate) const REGROUP_EVERY: u64 = 16;
/// Slots that are worth handing to another thread.
const PART: usize = 1 << 14;

impl Executor {
    /// Moves every agent once. Settled agents that nobody pushes cost nothing.
    pub(crate) fn step(&mut self) {
        self.prepare_step();
        self.plan_pinned();
        self.plan_rest();
        self.commit();
    }

    /// Settles the slots and the tiles of the coming step. A step does that itself if nobody has.
    pub(crate) fn prepare_step(&mut self) {
        if self.state.steps.is_multiple_of(REGROUP_EVERY)
            && self.regrouped_at.replace(self.state.steps) != Some(self.state.steps)
        {
            self.regroup();
        }
    }

    #[inline(always)]
    pub(super) fn view(&self) -> StepView<'_> {
        self.state.view(&self.context, &self.favoured)
    }

    /// Lets `work` plan with the whole map in its reach, on this thread.
    pub(super) fn plan_anywhere<T>(&mut self, work: impl FnOnce(&mut TilePlanner) -> T) -> T {
        let (view, Tile { planned, chain, .. }) = (self.state.view(&self.context, &self.favoured), &mut self.anywhere);
        // SAFETY: only this thread sees them.
        let (marks, intents, caches) = unsafe {
            (
                DisjointSlice::new(&mut self.floor.marks),
                DisjointSlice::new(&mut self.intents),
                DisjointSlice::new(&mut self.label_caches),
            )
        };
        let (fields, reach) = (FieldReader { distances: view.distances, caches }, Tiling::WHOLE.reach(0));
        let occupants = &self.floor.occupants;
        let result = work(&mut TilePlanner { view, marks, occupants, intents, fields, reach, planned, chain });
        for entry in planned.drain(..) {
            self.tiles[self.state.tiling.tile_of(view.population.body[entry.slot].here())].planned.push(entry);
        }
        result
    }

    /// Plans every agent that has no move yet.
    pub(super) fn plan_rest(&mut self) {
        let reserved = self.reserve_wanted();
        self.plan_tiles();
        let mut deferred = std::mem::take(&mut self.anywhere.deferred);
        self.tiles.iter_mut().for_each(|tile| deferred.append(&mut tile.deferred));
        if !deferred.is_empty() {
            let mut ranked = std::mem::take(&mut self.anywhere.ranked);
            self.plan_anywhere(|planner| {
                planner.rank_deferred(&mut deferred, &mut ranked);
                planner.plan_all(&ranked, &mut deferred);
            });
            self.anywhere.ranked = ranked;
        }
        self.anywhere.deferred = deferred;
        reserved.iter().for_each(|&cell| self.floor.marks[self.context.layout.spot_of(cell)] = EMPTY);
    }

    fn plan_tiles(&mut self) {
        let (view, tiling) = (self.state.view(&self.context, &self.favoured), self.state.tiling);
        // SAFETY: a planner touches marks only within `READ_MARGIN` of its reach, and those areas are apart for
        // tiles that are no neighbours. Neighbours have different colours, so one waits for the other.
        let (marks, occupants) = (unsafe { DisjointSlice::new(&mut self.floor.marks) }, &self.floor.occupants);
        // SAFETY: a planner touches only the intents and label caches of agents in that same area.
        let (intents, caches) =
            unsafe { (DisjointSlice::new(&mut self.intents), DisjointSlice::new(&mut self.label_caches)) };
        let fields = FieldReader { distances: view.distances, caches };
        let plan = |index: usize, Tile { queue, ranked, next, planned, chain, deferred, .. }: &mut Tile| {
            let reach = tiling.reach(index);
            let mut planner = TilePlanner { view, marks, occupants, intents, fields, reach, planned, chain };
            if view.lets_the_free_go_first && tiling != Tiling::WHOLE {
                planner.plan_the_free_first(queue, [ranked, next], deferred);
            } else {
                planner.rank(queue, ranked, tiling == Tiling::WHOLE);
                planner.plan_all(ranked, deferred);
            }
        };
        let (colour_of, around) = (|tile| tiling.colour(tile), |tile| tiling.around(tile));
        crew::for_each_in_turns(&mut self.tiles, |_, tile| tile.queue.len(), COLOURS, colour_of, around, plan);
    }

    /// Takes every agent off the floor.
    pub(super) fn clear_floor(&mut self) {
        self.state.population.body[..self.state.present].iter().for_each(|body| self.floor.marks[body.spot()] = EMPTY);
    }

    /// A label cache names its field and its place, so one that is left in another agent's slot does no harm. But it must go
    /// when the labels of that field change.
    pub(super) fn forget_label_caches(&mut self) {
        self.label_caches.clear();
        self.label_caches.resize(self.context.distances.caches_for(self.state.population.body.len()), LabelCache::NONE);
    }

    /// Derives from the state all that is kept beside it. The floor holds no agent elsewhere.
    pub(super) fn index(&mut self) {
        if self.instance().is_lifelong() || self.label_caches.len() != self.state.population.body.len() {
            self.forget_label_caches();
        }
        let (population, tiling, present) = (&self.state.population, self.state.tiling, self.state.present);
        // SAFETY: no two slots have the same agent, and no two on the map the same cell.
        let (marks, occupants, slots) = unsafe {
            (
                DisjointSlice::new(&mut self.floor.marks),
                DisjointSlice::new(&mut self.floor.occupants),
                DisjointSlice::new(&mut self.slots),
            )
        };
        (0..population.body.len()).into_par_iter().with_min_len(PART).map(Slot::new).for_each(|slot| {
            if slot.index() < present {
                let spot = population.body[slot].spot();
                marks.set(spot, standing(population.last_move[slot], population.is_settled(slot)));
                occupants.set(spot, slot);
            }
            slots.set(population.agent[slot].index(), slot);
        });
        self.intents.clear();
        self.intents.resize(population.body.len(), Intent::WAIT);
        self.strides.resize(population.body.len().next_multiple_of(LANES), Stride::default());
        self.tiles.resize_with(tiling.count(), Tile::default);
        self.leavers.resize_with(tiling.count(), Vec::new);
        for tile in &mut self.tiles {
            tile.queue.clear();
            tile.arrived.clear();
        }
        if let [tile] = self.tiles.as_mut_slice() {
            let agents = population.body.len();
            tile.queue.reserve(agents);
            tile.ranked.reserve(2 * agents);
            tile.newcomers.reserve(agents);
            tile.scratch.resize(agents, Slot(0));
            self.leavers[0].reserve(agents);
            tile.planned.reserve(agents);
            tile.chain.reserve(agents);
            tile.arrived.reserve(agents);
        }
        self.list_slots();
    }

    /// Fills the lists of the tiles, and that of the slots with bonuses. Sorted slots come in long runs for one list.
    fn list_slots(&mut self) {
        let (population, tiling) = (&self.state.population, self.state.tiling);
        let list_of = |body: &Body| (tiling.tile_of(body.here()), body.is_settled());
        let runs = population.body.par_chunks(PART).flat_map_iter(|bodies| {
            bodies.chunk_by(|a, b| list_of(a) == list_of(b)).map(|run| (list_of(&run[0]), run.len()))
        });
        let mut end = 0;
        for ((tile, are_settled), count) in runs.collect::<Vec<_>>() {
            let (slots, tile) = ((end..end + count).map(Slot::new), &mut self.tiles[tile]);
            end += count;
            if are_settled {
                tile.arrived.extend(slots.filter(|&slot| population.last_move[slot] != Move::WAIT));
            } else {
                tile.queue.extend(slots);
            }
        }
        self.favoured.listed.clear();
        if !self.favoured.are_many {
            let slots = (0..population.body.len()).into_par_iter().with_min_len(PART).map(Slot::new);
            self.favoured.listed.par_extend(slots.filter(|&slot| !population.bonus[slot].is_none()));
        }
    }
}
