//! A step allocates nothing. This is a test binary of its own, as it replaces the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use guardpibt::{Grid, Instance, Moves, Options, Stepper, Task};

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes to the system's allocator as it is.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// How many of 40 steps of a crowd that crosses a hall allocate anything, after its `first_steps`.
fn allocating_steps(options: &Options, first_steps: usize) -> usize {
    let task = |index: u32| Task { start: [index % 20, index / 20, 0], goal: [59 - index % 20, 19 - index / 20, 0] };
    let instance = Instance::new(Grid::new([60, 20, 1]).unwrap(), (0..400).map(task).collect(), Moves::Diagonal);
    // On a pool of one thread, all parallel work runs where it is counted.
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        let mut stepper = Stepper::new(&instance.unwrap(), &options.clone().traffic(false)).unwrap();
        (0..first_steps).for_each(|_| stepper.step().unwrap());
        let allocates = |_: &usize| {
            let before = ALLOCATIONS.get();
            stepper.step().unwrap();
            assert!(before > 0 && !stepper.is_done());
            ALLOCATIONS.get() > before
        };
        (0..40).filter(allocates).count()
    })
}

#[test]
fn an_unguided_step_allocates_nothing() {
    assert_eq!(allocating_steps(&Options::default().guidance(false), 0), 0);
}

#[test]
fn a_guided_step_allocates_only_when_a_buffer_must_grow() {
    // The network's buffers grow when more agents are contested than ever before, which few steps can bring.
    let steps = allocating_steps(&Options::default(), 8);
    assert!(steps <= 10, "{steps} of 40 steps allocate");
}
