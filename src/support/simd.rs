//! Vector instructions chosen at run time, for plain loops that the compiler vectorises.

/// Calls a closure, and all that is inlined into it, with the best vector instructions of this machine.
/// Mark the closure `#[inline(always)]`. As a macro it puts each copy in its caller's module, for profiles and builds.
macro_rules! vectorised {
    ($body:expr $(,)?) => {{
        #[inline(always)]
        fn dispatch<T>(body: impl FnOnce() -> T) -> T {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx2,bmi1,bmi2,fma,lzcnt,popcnt")]
                fn avx2<T>(body: impl FnOnce() -> T) -> T {
                    body()
                }
                #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2,lzcnt,popcnt")]
                fn avx512<T>(body: impl FnOnce() -> T) -> T {
                    body()
                }
                match pulp::Arch::new() {
                    // SAFETY: pulp's V4 stands for all of these features.
                    pulp::Arch::V4(_) if $crate::support::simd::keeps_clock() => return unsafe { avx512(body) },
                    // SAFETY: and its V3 for these.
                    pulp::Arch::V4(_) | pulp::Arch::V3(_) => return unsafe { avx2(body) },
                    _ => {}
                }
            }
            body()
        }
        dispatch($body)
    }};
}
pub(crate) use vectorised;

/// Whether 512-bit instructions leave the processor's clock nearly as it is. Xeons before Ice Lake, which lack VBMI2, slow it
/// down. Only dense arithmetic such as the network's makes up for that.
#[cfg(target_arch = "x86_64")]
#[inline(always)]
pub(crate) fn keeps_clock() -> bool {
    is_x86_feature_detected!("avx512vbmi2")
}

/// Repeats a block for each index below a constant count of at most 26, so that what depends on the index is constant too.
macro_rules! unrolled {
    (for $index:ident in 0..$count:ident $body:block) => {
        unrolled!(@each $index $count $body 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25)
    };
    (@each $index:ident $count:ident $body:block $($value:literal)*) => {
        $(if const { $value < $count } {
            let $index: usize = const { $value % $count };
            $body
        })*
    };
}
pub(crate) use unrolled;

/// One bit for each of up to 32 items that passes the test, the first in the lowest.
#[inline(always)]
pub(crate) fn bits_where<T: Copy, const N: usize>(items: &[T; N], test: impl Fn(T) -> bool) -> u32 {
    let mut bytes = [0_u8; 32];
    for lane in 0..N {
        bytes[lane] = if test(items[lane]) { 0xFF } else { 0 };
    }
    #[cfg(target_arch = "x86_64")]
    {
        let [low, high]: [std::arch::x86_64::__m128i; 2] = bytemuck::cast(bytes);
        // SAFETY: SSE2 is part of x86-64.
        unsafe { (std::arch::x86_64::_mm_movemask_epi8(low) | std::arch::x86_64::_mm_movemask_epi8(high) << 16) as u32 }
    }
    #[cfg(not(target_arch = "x86_64"))]
    bytes.iter().enumerate().fold(0, |bits, (lane, &byte)| bits | u32::from(byte & 1) << lane)
}

/// The bytes of a number, lowest first, moved into a vector register in one piece. The compiler would otherwise follow
/// each byte back to where it came from, and put them in one by one.
#[inline(always)]
pub(crate) fn as_vector(number: u128) -> [u8; 16] {
    #[cfg(target_arch = "x86_64")]
    {
        let mut vector: std::arch::x86_64::__m128i = bytemuck::cast(number);
        // SAFETY: there is no instruction in it.
        unsafe { std::arch::asm!("/* {0} */", inout(xmm_reg) vector, options(pure, nomem, nostack, preserves_flags)) };
        bytemuck::cast(vector)
    }
    #[cfg(not(target_arch = "x86_64"))]
    number.to_le_bytes()
}
