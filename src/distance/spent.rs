//! The memory of fields that have been replaced, for the next ones to be built in.
//!
//! Fields for the same tasks take arrays of the same sizes, whatever the prices. Clearing such an array is
//! quicker than having the system map a new one.

use rayon::prelude::*;

use crate::support::memory::huge_zeros;

/// Arrays of labels that nobody reads any more.
#[derive(Default)]
pub(crate) struct SpentLabels(pub(super) Vec<Vec<u8>>);

impl SpentLabels {
    pub(crate) fn bytes(&self) -> u64 {
        self.0.iter().map(|labels| labels.len() as u64).sum()
    }

    /// So many zeros. If no array has that size, all are freed, so that they never add to the new fields' memory.
    pub(super) fn zeros(&mut self, length: usize) -> Vec<u8> {
        let Some(index) = self.0.iter().position(|labels| labels.len() == length) else {
            self.0.clear();
            return huge_zeros(length);
        };
        let mut labels = self.0.swap_remove(index);
        labels.par_chunks_mut(1 << 20).for_each(|part| part.fill(0));
        labels
    }
}
