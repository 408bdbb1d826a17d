//! The `guardpibt` command.

use std::alloc::{GlobalAlloc, Layout, System};

/// The system's allocator, but a refusal ends the process with a message and exit code 3, where Rust would abort.
struct ExitWhenFull;

#[global_allocator]
static ALLOCATOR: ExitWhenFull = ExitWhenFull;

fn or_exit(memory: *mut u8) -> *mut u8 {
    const MESSAGE: &str =
        "error: the system refuses more memory\nhint: lower --memory, or raise the limit that `ulimit -v` shows\n";
    if memory.is_null() {
        // SAFETY: neither call allocates, and the message is valid for its length.
        unsafe {
            libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
            libc::_exit(3);
        }
    }
    memory
}

// SAFETY: every call goes to the system's allocator as it came.
unsafe impl GlobalAlloc for ExitWhenFull {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller keeps the same contract.
        or_exit(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        or_exit(unsafe { System.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(memory, layout) }
    }
}

fn main() -> std::process::ExitCode {
    // SAFETY: no handler is installed. A write beyond `ulimit -f` then fails like one to a full disk, and is cleaned up.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
    guardpibt::run_command_line()
}
