//! Whether a long list holds a number twice, in little memory and without a branch to mispredict.

/// 2⁶⁴ over the golden ratio. The top bits of a product with it are a good hash.
const HASH_FACTOR: u64 = 0x9E37_79B9_7F4A_7C15;
/// The sieve has at least so many slots for each key, so about one key in as many shares its slot by chance.
const SLOTS_A_KEY: usize = 16;

/// Two bits for each slot, in separate words: whether a key has fallen into it, and whether another has.
#[derive(Default)]
pub(super) struct RepeatSieve(Vec<[u32; 2]>);

impl RepeatSieve {
    /// It overwrites the keys.
    #[inline(always)]
    pub(super) fn finds_a_repeat(&mut self, keys: &mut [u64]) -> bool {
        let slots = (SLOTS_A_KEY * keys.len()).next_power_of_two().max(32);
        self.0.clear();
        self.0.resize(slots / 32, [0; 2]);
        let (words, shift) = (self.0.as_mut_slice(), u64::BITS - slots.trailing_zeros());
        let slot_of = |key: u64| (key.wrapping_mul(HASH_FACTOR) >> shift) as usize;
        for slot in keys.iter().map(|&key| slot_of(key)) {
            let ([once, twice], bit) = (words[slot / 32], 1 << (slot % 32));
            words[slot / 32] = [once | bit, twice | once & bit];
        }
        // Only keys that share a slot can be equal.
        let mut kept = 0;
        for index in 0..keys.len() {
            let slot = slot_of(keys[index]);
            keys[kept] = keys[index];
            kept += (words[slot / 32][1] >> (slot % 32) & 1) as usize;
        }
        keys[..kept].sort_unstable();
        keys[..kept].windows(2).any(|pair| pair[0] == pair[1])
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::random::Random;

    #[test]
    fn a_repeat_is_found_and_a_shared_slot_is_none() {
        let (mut random, mut sieve) = (Random::new(1), RepeatSieve::default());
        assert!(!sieve.finds_a_repeat(&mut []) && !sieve.finds_a_repeat(&mut [0]));
        for count in (2..60).chain([1000, 5000]) {
            let mut keys = Vec::from_iter((0..count).map(|index| random.bits() << 16 | index));
            assert!(!sieve.finds_a_repeat(&mut keys.clone()));
            let copied = keys[random.below(keys.len())];
            keys.insert(random.below(keys.len()), copied);
            assert!(sieve.finds_a_repeat(&mut keys));
        }
    }
}
