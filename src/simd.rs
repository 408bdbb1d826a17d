//! Vector instructions chosen at run time.

/// Runs `body`, and all that is inlined into it, with the best vector instructions of this machine.
/// Mark the closure `#[inline(always)]`. The bound matters: pulp calls any other closure through a plain shim.
#[inline(always)]
pub(crate) fn vectorised<T>(body: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(body)
}
