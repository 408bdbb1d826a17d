//! Loads NVIDIA's driver, and makes sure that cudarc calls that very library.
//!
//! Only `libcuda.so.1` is ever a real driver. cudarc opens `libcuda.so` first, which is a stub if the toolkit's `stubs`
//! folder is on the loader's path. But the loader looks among the open libraries before it searches. So we open an empty
//! library of that name, which depends on the driver, and through which every symbol is the driver's.

use std::ffi::c_uint;
use std::sync::OnceLock;

use cudarc::driver::sys::{self, CUresult};
use libloading::Library;

use crate::{Error, Result};

pub(super) const DRIVER: &str = "libcuda.so.1";

fn driver() -> Option<&'static Library> {
    static LIBRARY: OnceLock<Option<Library>> = OnceLock::new();
    // SAFETY: loading NVIDIA's driver runs only its own initialisers.
    LIBRARY.get_or_init(|| unsafe { Library::new(DRIVER) }.ok()).as_ref()
}

/// The newest CUDA that the driver supports, as major and minor version, or why there is no driver.
pub(crate) fn driver_version() -> Result<[i32; 2]> {
    type GetVersion = unsafe extern "C" fn(*mut i32) -> c_uint;
    let (mut version, missing) = (0, || Error::failure(format!("no NVIDIA driver ({DRIVER}) was found")));
    // SAFETY: the type is that of cuda.h, and the call is allowed before cuInit.
    let status = unsafe {
        driver().ok_or_else(missing)?.get::<GetVersion>("cuDriverGetVersion").map_err(|_| missing())?(&mut version)
    };
    if status == CUresult::CUDA_ERROR_STUB_LIBRARY as c_uint {
        return Err(Error::failure(format!("{DRIVER} is the CUDA toolkit's stub, and no driver"))
            .with_hint("take the toolkit's stubs folder out of LD_LIBRARY_PATH"));
    }
    Ok([version / 1000, version % 1000 / 10])
}

/// A 64-bit little-endian shared object with no code, named `libcuda.so`, that needs the driver. See elf(5).
#[cfg(target_os = "linux")]
fn alias_image() -> Vec<u8> {
    const PT_LOAD: u64 = 1;
    const PT_DYNAMIC: u64 = 2;
    const PT_GNU_STACK: u64 = 0x6474_E551;
    const READ_WRITE: u64 = 6 << 32;
    // Where each part begins, in bytes.
    const SEGMENTS: u64 = 64;
    const DYNAMIC: u64 = SEGMENTS + 3 * 56;
    const SYMBOLS: u64 = DYNAMIC + 8 * 16;
    const HASH: u64 = SYMBOLS + 24;
    const NAMES: u64 = HASH + 16;
    let (names, machine) = (format!("\0libcuda.so\0{DRIVER}\0"), if cfg!(target_arch = "aarch64") { 183 } else { 62 });
    let (length, dynamic_length) = (NAMES + names.len() as u64, SYMBOLS - DYNAMIC);
    let words: [&[u64]; 6] = [
        // The identification; a shared object of version 1; no entry and no sections; three segments of 56 bytes.
        &[
            u64::from_le_bytes(*b"\x7FELF\x02\x01\x01\0"),
            0,
            3 | machine << 16 | 1 << 32,
            0,
            SEGMENTS,
            0,
            64 << 32 | 56 << 48,
            3,
        ],
        // Each segment: its kind and flags, offset, two addresses, two lengths and alignment.
        &[PT_LOAD | READ_WRITE, 0, 0, 0, length, length, 1 << 16],
        &[PT_DYNAMIC | READ_WRITE, DYNAMIC, DYNAMIC, DYNAMIC, dynamic_length, dynamic_length, 8],
        &[PT_GNU_STACK | READ_WRITE, 0, 0, 0, 0, 0, 16],
        // DT_NEEDED, DT_SONAME, DT_HASH, DT_STRTAB, DT_SYMTAB, DT_STRSZ, DT_SYMENT and DT_NULL, each with its value.
        &[1, 12, 14, 1, 4, HASH, 5, NAMES, 6, SYMBOLS, 10, names.len() as u64, 11, 24, 0, 0],
        // The null symbol, and a hash table with one empty bucket and one chain.
        &[0, 0, 0, 1 | 1 << 32, 0],
    ];
    words.concat().into_iter().flat_map(u64::to_le_bytes).chain(names.into_bytes()).collect()
}

/// Opens the alias from memory, for as long as the process lives.
#[cfg(target_os = "linux")]
fn open_alias() -> Option<()> {
    use std::io::Write;
    use std::os::fd::FromRawFd;

    // SAFETY: the name ends in a zero byte.
    let number =
        Some(unsafe { libc::memfd_create(c"libcuda.so".as_ptr(), libc::MFD_CLOEXEC) }).filter(|&number| number >= 0)?;
    // SAFETY: the descriptor is new. It stays open, so that no other library can come to have the same path.
    std::mem::ManuallyDrop::new(unsafe { std::fs::File::from_raw_fd(number) }).write_all(&alias_image()).ok()?;
    // SAFETY: it has no code.
    unsafe { Library::new(format!("/proc/self/fd/{number}")) }.map(std::mem::forget).ok()
}

/// To be asked before any call through cudarc, which panics if there is no library at all.
pub(super) fn is_cudarc_on_the_driver() -> bool {
    static IS_SAME: OnceLock<bool> = OnceLock::new();
    // SAFETY: the address is only compared.
    let start = |library: &Library| unsafe { library.get::<*const ()>("cuInit") }.ok().map(|symbol| *symbol);
    *IS_SAME.get_or_init(|| {
        // Where the alias cannot be had, cudarc's own search may still be right.
        #[cfg(target_os = "linux")]
        open_alias();
        // SAFETY: the driver is open, so cudarc's search ends there at the latest.
        driver().and_then(start).is_some_and(|ours| Some(ours) == start(unsafe { sys::culib() }))
    })
}
