//! New tiles and a new order of the slots, so that neighbours on the map stay neighbours in memory.

use rayon::prelude::*;

use super::Executor;
use super::body::Body;
use super::population::{Slot, gather};
use super::tiles::{PLACES_A_TILE, Tiling};
use crate::support::memory::DisjointSlice;

/// Sorts items by a digit below `digits` into `sorted`. Those with one digit keep their order.
fn sort_by_digit(items: &[[u32; 2]], digits: usize, digit: impl Fn(u32) -> usize + Sync, sorted: &mut [[u32; 2]]) {
    const MOST_PARTS: usize = 64;
    // 1. Count the digits in each part.
    let parts = || items.par_chunks(items.len().div_ceil(MOST_PARTS).max(1 << 14));
    let count = |part: &[[u32; 2]]| {
        let mut counts = vec![0; digits];
        part.iter().for_each(|&[key, _]| counts[digit(key)] += 1);
        counts
    };
    let mut places: Vec<Vec<u32>> = parts().map(count).collect();

    // 2. Turn the counts into the places of each part's first item with each digit.
    let mut before = 0;
    for digit in 0..digits {
        places.iter_mut().for_each(|places| before += std::mem::replace(&mut places[digit], before));
    }

    // SAFETY: each part has its own range of places for each digit.
    let sorted = unsafe { DisjointSlice::new(sorted) };
    parts().zip(places).for_each(|(part, mut places)| {
        for &item @ [key, _] in part {
            sorted.set(places[digit(key)] as usize, item);
            places[digit(key)] += 1;
        }
    });
}

/// The slots by place: first those of active agents, then the settled, and last those from `present` on.
fn order_of_slots(bodies: &[Body], present: usize, tiling: Tiling) -> Vec<Slot> {
    let item = |(slot, body): (usize, &Body)| {
        let kind = usize::from(body.is_settled()) + usize::from(slot >= present);
        [(kind * tiling.count() * PLACES_A_TILE + tiling.place_key(body.here())) as u32, slot as u32]
    };
    let mut items = Vec::from_par_iter(bodies.par_iter().enumerate().map(item));
    let mut within_tiles = vec![[0; 2]; items.len()];
    sort_by_digit(&items, PLACES_A_TILE, |key| key as usize % PLACES_A_TILE, &mut within_tiles);
    sort_by_digit(&within_tiles, 3 * tiling.count(), |key| key as usize / PLACES_A_TILE, &mut items);
    drop(within_tiles);
    items.into_par_iter().map(|[_, slot]| Slot(slot)).collect()
}

impl Executor {
    /// With many active agents: draws new tiles, and sorts the slots by place.
    pub(super) fn regroup(&mut self) {
        let (grid, active) = (self.context.distances.instance().grid(), self.active_count());
        if active < self.context.settings.tiles_from as usize {
            return self.untile();
        }
        let tiling = Tiling::new(grid.size(), active, self.state.seed ^ self.state.steps);
        let order = order_of_slots(&self.state.population.body, self.state.present, tiling);
        self.state.population.permute(&order, &mut self.spare);
        if !self.label_caches.is_empty() {
            gather(&self.label_caches, &order, &mut self.spare_label_caches);
            std::mem::swap(&mut self.label_caches, &mut self.spare_label_caches);
        }
        self.state.tiling = tiling;
        self.state_version.sortings += 1;
        self.index();
    }

    /// Puts all agents in one tile.
    fn untile(&mut self) {
        if self.state.tiling != Tiling::WHOLE {
            self.state.tiling = Tiling::WHOLE;
            self.index();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn sorting_by_a_digit_keeps_the_order_of_equals_across_parts() {
        let mut random = Random::new(1);
        for count in [0, 1, 1000, 40_000] {
            let mut items = Vec::from_iter((0..count).map(|index| [random.bits() as u32, index]));
            let mut sorted = vec![[0; 2]; items.len()];
            sort_by_digit(&items, 37, |key| key as usize % 37, &mut sorted);
            items.sort_by_key(|&[key, _]| key % 37);
            assert_eq!(sorted, items);
        }
    }
}
