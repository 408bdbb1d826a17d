//! Collects a file's tasks, and words their faults by its lines.

use std::collections::HashSet;
use std::path::Path;

use crate::formats::text::error_at;
use crate::world::{MAX_AGENTS, TaskFault};
use crate::{Error, Grid, Point, Task};

/// The longest name of an agent, in bytes.
pub(in crate::formats) const NAME_BYTES: usize = 160;

#[derive(Default)]
pub(in crate::formats) struct TaskList {
    pub(in crate::formats) tasks: Vec<Task>,
    /// Empty unless the file names its agents.
    pub(in crate::formats) names: Vec<String>,
    lines: Vec<usize>,
    wanted: usize,
    /// The starts and the goals so far, if repeats are to be skipped.
    seen: Option<[HashSet<Point>; 2]>,
    skipped: usize,
}

impl TaskList {
    pub(in crate::formats) fn new(wanted: Option<usize>, skip_repeats: bool) -> Self {
        Self { wanted: wanted.unwrap_or(MAX_AGENTS + 1), seen: skip_repeats.then(Default::default), ..Self::default() }
    }

    pub(in crate::formats) fn is_full(&self) -> bool {
        self.tasks.len() >= self.wanted
    }

    pub(in crate::formats) fn add(&mut self, line: usize, task: Task, name: Option<String>) {
        if self.is_full() {
            return;
        }
        if let Some([starts, goals]) = &mut self.seen {
            if starts.contains(&task.start) || goals.contains(&task.goal) {
                self.skipped += 1;
                return;
            }
            starts.insert(task.start);
            goals.insert(task.goal);
        }
        self.tasks.push(task);
        self.lines.push(line);
        self.names.extend(name);
    }

    /// The error, if there are no tasks or fewer than were asked for.
    pub(in crate::formats) fn shortage(&self, path: &Path, asked: Option<usize>) -> Option<Error> {
        let (found, skipped) = (self.tasks.len(), self.skipped);
        let repeats = if skipped > 0 { format!(", once {skipped} repeats are skipped") } else { String::new() };
        let cause = match asked {
            _ if found == 0 => "the file holds no tasks".into(),
            Some(asked) if found < asked => {
                format!("{asked} agents were asked for, but the file has {found} tasks{repeats}")
            }
            _ => return None,
        };
        Some(Error::input(cause).in_file(path))
    }

    /// The first task that does not fit the map or repeats another.
    pub(in crate::formats) fn fault(&self, path: &Path, grid: &Grid) -> Option<Error> {
        let TaskFault { agent, twin, cause } = TaskFault::find(grid, &self.tasks)?;
        if let Some(twin) = twin {
            let hint =
                "a file of single-agent queries repeats its starts and goals; --skip-repeats leaves such rows out";
            return Some(
                error_at(path, self.lines[agent], format!("{cause} line {}", self.lines[twin])).with_hint(hint),
            );
        }
        let error = error_at(path, self.lines[agent], cause);
        let all_fit = |change: fn(Point) -> Point| {
            self.tasks.iter().all(|task| grid.is_free(change(task.start)) && grid.is_free(change(task.goal)))
        };
        Some(if all_fit(|[x, y, z]| [y, x, z]) {
            error.with_hint("every row fits with x and y exchanged; x is the column")
        } else if all_fit(|[x, y, z]| [x.wrapping_sub(1), y.wrapping_sub(1), z.saturating_sub(1)]) {
            error.with_hint("every row fits with 1 taken from each coordinate; they count from 0")
        } else {
            error
        })
    }
}
