//! Large arrays, and what the machine allows.

use std::cell::Cell;
use std::path::Path;
use std::sync::atomic::AtomicU8;

use crate::Error;

pub(crate) const GIB: f64 = (1_u64 << 30) as f64;
const HUGE_PAGE: usize = 2 << 20;

/// Zeros on huge pages. `T` is a primitive integer, so that pages cost nothing until they are touched.
pub(crate) fn huge_zeros<T: Copy + Default>(length: usize) -> Vec<T> {
    let zeros = vec![T::default(); length];
    advise_huge_pages(&zeros);
    zeros
}

/// Asks the system to back a vector's room with huge pages, which spares most page faults and TLB misses.
pub(crate) fn advise_huge_pages<T>(items: &Vec<T>) {
    let (start, bytes) = (items.as_ptr().cast::<u8>(), items.capacity() * size_of::<T>());
    #[cfg(target_os = "linux")]
    if bytes >= 2 * HUGE_PAGE {
        let skip = start.align_offset(HUGE_PAGE);
        // SAFETY: the range lies inside the vector's room, and this advice changes no content.
        unsafe {
            libc::madvise(start.add(skip).cast_mut().cast(), (bytes - skip) & !(HUGE_PAGE - 1), libc::MADV_HUGEPAGE)
        };
    }
    #[cfg(not(target_os = "linux"))]
    let _ = (start, bytes, HUGE_PAGE);
}

/// Asks for an element to be brought into the cache. Any index is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(items: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and never faults, and SSE is part of x86-64.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(
            items.as_ptr().wrapping_add(index).cast(),
        );
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (items, index);
}

/// Bytes that several threads change, perhaps the same ones.
pub(crate) fn as_atomic(bytes: &mut [u8]) -> &[AtomicU8] {
    // SAFETY: an `AtomicU8` is laid out as a byte, and nobody else can reach these while they are borrowed.
    unsafe { std::slice::from_raw_parts(bytes.as_mut_ptr().cast(), bytes.len()) }
}

/// An array that several threads write, each in a part of its own.
#[derive(Clone, Copy)]
pub(crate) struct DisjointSlice<'a, T>(&'a [Cell<T>]);

// SAFETY: whoever made it promised that threads never meet on an element.
unsafe impl<T: Send> Sync for DisjointSlice<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Send> Send for DisjointSlice<'_, T> {}

impl<'a, T: Copy> DisjointSlice<'a, T> {
    /// # Safety
    /// No thread may touch an element while another writes it, or write one while it is being [read](Self::read).
    pub(crate) unsafe fn new(items: &'a mut [T]) -> Self {
        Self(Cell::from_mut(items).as_slice_of_cells())
    }

    #[inline(always)]
    pub(crate) fn len(self) -> usize {
        self.0.len()
    }

    /// So many of the first elements.
    #[inline(always)]
    pub(crate) fn first(self, count: usize) -> Self {
        Self(&self.0[..count])
    }

    #[inline(always)]
    pub(crate) fn get(self, index: usize) -> T {
        self.0[index].get()
    }

    #[inline(always)]
    pub(crate) fn set(self, index: usize, value: T) {
        self.0[index].set(value);
    }

    #[inline(always)]
    pub(crate) fn update(self, index: usize, change: impl FnOnce(T) -> T) {
        self.0[index].update(change);
    }

    /// Looks at a large element without copying it.
    #[inline(always)]
    pub(crate) fn read<R>(self, index: usize, look: impl FnOnce(&T) -> R) -> R {
        // SAFETY: whoever made the slice promised that nobody writes the element meanwhile.
        look(unsafe { &*self.0[index].as_ptr() })
    }

    /// The elements from `first` on.
    #[inline(always)]
    pub(crate) fn several<const N: usize>(self, first: usize) -> [T; N] {
        // SAFETY: the range holds N elements, and a cell has the layout of its content.
        unsafe { self.0[first..first + N].as_ptr().cast::<[T; N]>().read() }
    }

    #[inline(always)]
    pub(crate) fn prefetch(self, index: usize) {
        prefetch(self.0, index);
    }
}

/// How many entries ahead in a list the memory of agents is fetched.
pub(crate) const PREFETCH_DISTANCE: usize = 8;

/// The refusal of something that would not fit.
pub(crate) fn too_little(what: &str, needed: u64, budget: u64) -> Error {
    let (needed, budget) = ((needed as f64 / GIB * 100.0).ceil() / 100.0, budget as f64 / GIB);
    Error::input(format!("{what} needs {needed:.2} GiB, and the memory budget leaves {budget:.2} GiB for it"))
}

/// Adds to such a refusal what to pass, given a budget in bytes that would be enough.
pub(crate) fn with_budget_to_pass(refusal: Error, ample: u64) -> Error {
    let (gibibytes, allowed) = ((ample as f64 / GIB * 100.0).ceil() / 100.0, default_budget() as f64 / GIB / 0.75);
    let mut hint = format!("pass --memory {gibibytes}");
    if gibibytes > allowed {
        hint +=
            &format!(" on a machine that has so much, as this one allows {allowed:.2} GiB; or plan a smaller instance");
    }
    hint.extend(refusal.hint().map(|other| format!("; {other}")));
    refusal.with_hint(hint)
}

/// The default budget in bytes: three quarters of what the machine, the control group and `ulimit` allow.
pub(crate) fn default_budget() -> u64 {
    // SAFETY: `sysconf` only reads settings.
    let [pages, page] = [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) });
    let machine = if pages > 0 && page > 0 { pages as u64 * page as u64 } else { 4 << 30 };
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let allowed = group_limit(&groups, |path| std::fs::read_to_string(path).ok());
    [allowed, address_limit()].into_iter().flatten().fold(machine, u64::min) / 4 * 3
}

/// What `ulimit -v` and `ulimit -d` leave, if either is set. Each thread's stack and heap reserve a part of it.
fn address_limit() -> Option<u64> {
    const THREAD_BYTES: u64 = 66 << 20;
    let limit = |resource| {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: the call only fills in the two numbers.
        unsafe { libc::getrlimit(resource, &mut limit) };
        (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur)
    };
    let least = [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().filter_map(limit).min()?;
    Some(least.saturating_sub(THREAD_BYTES * rayon::current_num_threads() as u64).max(least / 2))
}

/// The tightest memory limit of the control groups, of version 1 or 2, in a listing and above them.
fn group_limit(listing: &str, read: impl Fn(&Path) -> Option<String>) -> Option<u64> {
    let limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let value = |group: &Path| read(&Path::new(root).join(group).join(file))?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(value).min()
    };
    listing.lines().filter_map(limit).min()
}

/// The most memory that this process has held.
pub(crate) fn peak_bytes() -> u64 {
    // Linux carries `ru_maxrss` over from the parent process, and this figure it does not.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    if let Some(kibibytes) = line.and_then(|line| line.split_whitespace().next()?.parse::<u64>().ok()) {
        return kibibytes * 1024;
    }
    // SAFETY: `rusage` is plain numbers, and the call only fills it in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_SELF, &mut usage);
        usage
    };
    usage.ru_maxrss as u64 * if cfg!(target_os = "macos") { 1 } else { 1024 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_control_group_limits_memory() {
        let read = |path: &Path| {
            let limits = [
                ("job/step/memory.max", "max\n"),
                ("job/memory.max", "800\n"),
                ("memory/old/memory.limit_in_bytes", "900\n"),
            ];
            limits
                .iter()
                .find(|(name, _)| path == Path::new("/sys/fs/cgroup").join(name))
                .map(|(_, text)| text.to_string())
        };
        assert_eq!(group_limit("0::/job/step\n", read), Some(800));
        assert_eq!(group_limit("3:cpu:/job\n2:blkio,memory:/old\n", read), Some(900));
        assert_eq!(group_limit("0::/\n", read), None);
    }
}
