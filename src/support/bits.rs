//! Sets that are kept as the bits of a word.

/// The places of the bits that are set, from the lowest up.
#[inline(always)]
pub(crate) fn set_bits(bits: impl Into<u128>) -> impl Iterator<Item = usize> {
    let mut bits = bits.into();
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then_some(bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}
