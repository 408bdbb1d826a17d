//! Work without the interpreter's lock, and its errors as exceptions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use guardpibt::{Error, ErrorKind, Options, Result, Run, RunEvent};
use pyo3::exceptions::{PyFileNotFoundError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// How often signals are handled and progress is told.
const TICK: Duration = Duration::from_millis(50);
/// How long interrupted work is waited for. Any that takes longer, such as a large audit, ends in the background.
const GRACE: Duration = Duration::from_millis(500);

/// What work shares with the thread that waits for it.
#[derive(Default)]
pub(crate) struct StatusBoard {
    pub(crate) interrupt: Arc<AtomicBool>,
    /// What is being done, the steps so far, and the agents on their goals after those.
    status: Mutex<(&'static str, u64, usize)>,
}

impl StatusBoard {
    fn status(&self) -> MutexGuard<'_, (&'static str, u64, usize)> {
        self.status.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// One that tells its progress here, and is interrupted from here.
    pub(crate) fn run<'a>(&'a self, options: &'a Options) -> Run<'a> {
        let mut run = Run::new(options);
        run.interrupt = self.interrupt.clone();
        run.listener = Box::new(|event| self.hear(event));
        run
    }

    fn hear(&self, event: RunEvent) {
        match event {
            RunEvent::Began(work) => self.status().0 = work,
            RunEvent::Stepped(now) | RunEvent::LeftLoop(now) => {
                *self.status() = ("planning", now.steps(), now.arrived())
            }
            _ => {}
        }
    }
}

pub(crate) fn exception(error: Error) -> PyErr {
    const ENOENT: i32 = 2;
    let text = error.hint().map_or_else(|| error.to_string(), |hint| format!("{error}\nhint: {hint}"));
    match error.kind() {
        _ if text.contains(&std::io::Error::from_raw_os_error(ENOENT).to_string()) => {
            PyFileNotFoundError::new_err(text)
        }
        ErrorKind::Input | ErrorKind::InvalidPlan => PyValueError::new_err(text),
        _ => PyRuntimeError::new_err(text),
    }
}

/// Threads of its own for one piece of work. Rayon's global ones would not survive a fork.
pub(crate) fn new_pool() -> PyResult<ThreadPool> {
    ThreadPoolBuilder::new().build().map_err(|cause| PyRuntimeError::new_err(format!("cannot start threads: {cause}")))
}

/// Does work that may take long on a pool, while this thread handles signals and calls `progress`.
pub(crate) fn watched<T: Send + 'static>(
    py: Python,
    pool: &ThreadPool,
    progress: Option<&Bound<PyAny>>,
    work: impl FnOnce(&StatusBoard) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let (board, (sender, receiver)) = (Arc::new(StatusBoard::default()), mpsc::channel());
    let (shared, receiver) = (board.clone(), Mutex::new(receiver));
    pool.spawn(move || drop(catch_unwind(AssertUnwindSafe(move || drop(sender.send(work(&shared)))))));
    let wait = |limit| py.detach(|| receiver.lock().map_err(|_| RecvTimeoutError::Disconnected)?.recv_timeout(limit));
    let tell = |progress: &Bound<PyAny>| {
        let status = *board.status();
        progress.call1(status).map(drop)
    };
    loop {
        match wait(TICK) {
            Ok(outcome) => return outcome.map_err(exception),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("GuardPIBT has failed; please report this with the input"));
            }
            Err(RecvTimeoutError::Timeout) => {
                if let Err(error) = py.check_signals().and_then(|()| progress.map_or(Ok(()), tell)) {
                    board.interrupt.store(true, Ordering::Relaxed);
                    drop(wait(GRACE));
                    return Err(error);
                }
            }
        }
    }
}

/// The same on new threads, and without progress.
pub(crate) fn in_background<T: Send + 'static>(
    py: Python,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> PyResult<T> {
    watched(py, &new_pool()?, None, |_| work())
}
