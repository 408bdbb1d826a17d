//! The lists that a step works through.

use super::population::Slot;
use crate::world::Move;

/// The lists of one tile. They keep their room from step to step.
#[derive(Clone, Debug, Default)]
#[repr(align(128))]
pub(super) struct Tile {
    /// Its active agents, in the order of their slots, so that memory is read in order.
    pub(super) queue: Vec<Slot>,
    /// Those of them that are planned by priority in this step.
    pub(super) ranked: Vec<QueueEntry>,
    /// Where the free go first, a part of those, which is planned next.
    pub(super) next: Vec<QueueEntry>,
    /// Every agent that it gave a move by its keys in this step.
    pub(super) planned: Vec<Planned>,
    pub(super) chain: Vec<PushFrame>,
    /// Those of its agents whose pushes lead beyond its reach.
    pub(super) deferred: Vec<Slot>,
    /// Those that its last step put on their goals.
    pub(super) arrived: Vec<Slot>,
    /// Those that its last step added to the queue.
    pub(super) newcomers: Vec<Slot>,
    /// Room for a part of the queue.
    pub(super) scratch: Vec<Slot>,
}

/// An agent that waits to be planned: its rank, its slot in 28 bits, and its wish in 5. The least goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct QueueEntry(u64);

impl QueueEntry {
    #[inline(always)]
    pub(super) const fn ranked(slot: Slot, priority: u32, wish: Move) -> Self {
        Self(((!priority >> 1) as u64) << 33 | (slot.0 as u64) << 5 | wish.0 as u64)
    }

    #[inline(always)]
    pub(super) fn slot(self) -> Slot {
        Slot((self.0 >> 5) as u32 & ((1 << 28) - 1))
    }

    /// The move that it makes if that cell is empty; the wait if it takes its keys to tell.
    #[inline(always)]
    pub(super) fn wish(self) -> Move {
        Move(self.0 as u8 & 31)
    }
}

/// Sorts entries that are in the order of their slots.
#[inline(always)]
pub(super) fn sort_by_priority(entries: &mut Vec<QueueEntry>) {
    let (count, upper) = (entries.len(), |entry: &QueueEntry| (entry.0 >> 48) as u32);
    let foremost = entries.iter().map(upper).min().unwrap_or(0);
    // The second half of the vector is room for sorting.
    entries.extend_from_within(..);
    let (all, room) = entries.split_at_mut(count);
    // Most agents have been under way since the start. Set apart, they do not differ in the upper half of their priority.
    let (mut first, mut others) = (0, 0);
    for index in 0..count {
        let entry = all[index];
        let is_first = usize::from(upper(&entry) == foremost);
        (all[first], room[others]) = (entry, entry);
        (first, others) = (first + is_first, others + 1 - is_first);
    }
    all[first..].copy_from_slice(&room[..others]);
    sort_by_bytes(&mut all[..first], &mut room[..first]);
    sort_by_bytes(&mut all[first..], &mut room[..others]);
    entries.truncate(count);
}

/// The same by one byte of the priority at a time, with as much room again.
#[inline(always)]
fn sort_by_bytes(entries: &mut [QueueEntry], room: &mut [QueueEntry]) {
    /// Below so many entries, a table for each byte takes longer than comparing them.
    const FEWEST: usize = 128;
    if entries.len() < FEWEST {
        return entries.sort_unstable();
    }
    let differing = entries.iter().fold(0, |bits, entry| bits | entry.0 ^ entries[0].0);
    let (mut from, mut to, mut passes) = (entries, room, 0);
    for shift in (33..64).step_by(8).filter(|shift| (differing >> shift) as u8 != 0) {
        let (byte, mut places) = (|entry: &QueueEntry| usize::from((entry.0 >> shift) as u8), [0_u32; 256]);
        from.iter().for_each(|entry| places[byte(entry)] += 1);
        places.iter_mut().fold(0, |before, place| before + std::mem::replace(place, before));
        for entry in &*from {
            to[places[byte(entry)] as usize] = *entry;
            places[byte(entry)] += 1;
        }
        (from, to, passes) = (to, from, passes + 1);
    }
    if passes % 2 == 1 {
        to.copy_from_slice(from);
    }
}

/// A move that takes the place of an agent's wish.
#[derive(Clone, Copy, Debug)]
pub(super) struct Planned {
    pub(super) slot: Slot,
    pub(super) change: i16,
    pub(super) step: Move,
    /// Whether it stood on its goal, and so is in no queue.
    pub(super) was_settled: bool,
}

/// An agent in a chain of pushes.
#[derive(Clone, Copy, Debug)]
pub(super) struct PushFrame {
    /// Its entry among the planned.
    pub(super) entry: u32,
    /// Moves that it must not make although their cells are open.
    pub(super) barred: u32,
    /// Its moves that would stay in the way of its pusher.
    pub(super) hindering: u32,
}

impl Planned {
    /// Stands for an agent whose move is still to be found.
    #[inline(always)]
    pub(super) fn undecided(slot: Slot) -> Self {
        Self { slot, change: 0, step: Move::WAIT, was_settled: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn sorting_by_priority_gives_the_order_of_the_entries() {
        let mut random = Random::new(1);
        for varying in [0, 0x1FE, 0xFFFF, 0x0300_0FFF, u32::MAX] {
            for count in [0, 100, 700] {
                let entry =
                    |slot| QueueEntry::ranked(slot, random.bits() as u32 & varying, Move(random.below(27) as u8));
                let mut entries = Vec::from_iter(Slot::all(count).map(entry));
                let mut expected = entries.clone();
                expected.sort();
                sort_by_priority(&mut entries);
                assert_eq!(entries, expected);
            }
        }
    }
}
