//! Collects a file's tasks, and words their faults by its lines.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::frame::{MapFrame, TaskUnits, step_at};
use super::{MapFile, Misreading};
use crate::formats::extras::Extras;
use crate::formats::text::{coordinate, error_at, natural, quote};
use crate::solver::InputNotes;
use crate::world::{MAX_AGENTS, MAX_STEPS, TaskFault};
use crate::{Error, Grid, Moves, Point, Result, Task};

/// The longest name of an agent, in bytes.
pub(in crate::formats) const NAME_BYTES: usize = 160;
const METRES: &str =
    "tasks count cells from the top left; if these are metres in the map's frame, pass --task-units metres";

/// Whether names can stand for agents: each is there, is short enough, and is no other's.
pub(in crate::formats) fn are_usable(names: &[String]) -> bool {
    let mut seen = HashSet::new();
    names.iter().all(|name| (1..=NAME_BYTES).contains(&name.len()) && seen.insert(name))
}

#[derive(Default)]
pub(in crate::formats) struct TaskList {
    pub(in crate::formats) tasks: Vec<Task>,
    /// Empty unless the file names its agents.
    pub(in crate::formats) names: Vec<String>,
    /// None unless the file has a column for them.
    pub(in crate::formats) departures: Option<Vec<u32>>,
    pub(in crate::formats) vanish: bool,
    pub(in crate::formats) step_seconds: Option<f64>,
    /// Whether a start or goal without a height lies on the lowest free cell.
    pub(in crate::formats) is_over_heights: bool,
    lines: Vec<usize>,
    wanted: usize,
    /// The starts and the goals so far, if repeats are to be skipped.
    seen: Option<[HashSet<Point>; 2]>,
    /// By name, the line of each agent so far.
    agents: HashMap<String, usize>,
    /// The number of tasks, if the file leaves them to chance.
    pub(in crate::formats) random: Option<usize>,
    /// The moves that the file's format is made for, if it has its own.
    pub(in crate::formats) moves: Option<Moves>,
    /// Whether the format is one for single agents, whose rows were never meant to go together.
    pub(in crate::formats) holds_queries: bool,
    /// None while neither a flag nor the file has said so.
    pub(in crate::formats) units: Option<TaskUnits>,
    pub(in crate::formats) frame: Option<MapFrame>,
    pub(in crate::formats) extras: Extras,
    skipped_rows: usize,
    remarks: Vec<String>,
}

impl TaskList {
    pub(in crate::formats) fn new(wanted: Option<usize>, skip_repeats: bool, ignore: &[String]) -> Self {
        let (wanted, seen) = (wanted.unwrap_or(MAX_AGENTS + 1), skip_repeats.then(Default::default));
        Self { wanted, seen, extras: Extras::new(ignore), ..Self::default() }
    }

    /// An empty list for another file's tasks. What was said of the map's file stays.
    pub(in crate::formats) fn emptied(self) -> Self {
        let Self { wanted, seen, moves, extras, remarks, vanish, .. } = self;
        Self { wanted, seen: seen.map(|_| Default::default()), moves, extras, remarks, vanish, ..Self::default() }
    }

    pub(in crate::formats) fn notes(&self) -> InputNotes {
        InputNotes {
            skipped_rows: self.skipped_rows,
            ignored_keys: self.extras.passed.clone(),
            remarks: self.remarks.clone(),
        }
    }

    /// For a file that tells its units.
    pub(in crate::formats) fn settle_units(&mut self, own: TaskUnits) -> Result<()> {
        match (*self.units.get_or_insert(own) == own, own) {
            (true, _) => Ok(()),
            (_, TaskUnits::Cells) => Err(Error::input("these tasks count cells, and not metres")),
            (_, TaskUnits::Metres) => Err(Error::input("these tasks are in metres, and not in cells")),
        }
    }

    /// A start or a goal, as `end` says, from its two or three numbers. The error is still to be given its place.
    pub(super) fn point(&self, end: &str, words: &[&str]) -> Result<Point> {
        if self.units == Some(TaskUnits::Metres) {
            return self.point_in_metres(words).map_err(|error| error.at(format_args!("the {end}")));
        }
        let mut point = [0; 3];
        for ((at, word), axis) in point.iter_mut().zip(words).zip(["x", "y", "z"]) {
            *at = coordinate(word).map_err(|cause| {
                let error = Error::input(format!("the {end}'s {axis}: {cause}"));
                let may_be_metres = self.frame.is_some() && self.units.is_none() && metres(word).is_ok();
                if may_be_metres { error.with_hint(METRES) } else { error }
            })?;
        }
        Ok(point)
    }

    fn point_in_metres(&self, words: &[&str]) -> Result<Point> {
        let no_frame = || Error::input("tasks in metres need --cell-size, or a ROS map with an `origin`");
        let frame = self.frame.ok_or_else(no_frame)?;
        let (x, y, z) = (metres(words[0])?, metres(words[1])?, words.get(2).map(|z| metres(z)).transpose()?);
        let is_flat = frame.size[2] == 1 && !self.is_over_heights;
        if is_flat && z.is_some_and(|z| z != frame.origin[2]) {
            return Err(Error::input("a third number is a height, and this map is 2D; headings are not supported"));
        }
        let height = z.filter(|_| !is_flat).map(|z| format!(", {z}")).unwrap_or_default();
        frame.cell_at(x, y, z).ok_or_else(|| Error::input(format!("({x}, {y}{height}) in metres is outside the map")))
    }

    /// A departure as a step. The error is still to be given its place.
    pub(super) fn departure(&self, word: &str, is_in_seconds: bool) -> Result<u32> {
        let step = if word.is_empty() {
            Err("it is missing; write 0 for an agent that may leave at once".into())
        } else if is_in_seconds {
            step_at(metres(word)?, self.step_seconds.unwrap_or(1.0))
                .ok_or_else(|| format!("{word} s is outside the day"))
        } else {
            natural(word)
        };
        let too_late =
            || format!("{} is beyond the {MAX_STEPS} steps of a plan; count from the start of the day", quote(word));
        let step = step.and_then(|step| (step as usize <= MAX_STEPS).then_some(step).ok_or_else(too_late));
        step.map_err(|cause| Error::input(format!("the departure: {cause}")))
    }

    /// Whether starts, and whether goals, may be shared.
    fn sharing(&self) -> [bool; 2] {
        [self.departures.is_some(), self.vanish]
    }

    pub(in crate::formats) fn is_full(&self) -> bool {
        self.tasks.len() >= self.wanted
    }

    pub(in crate::formats) fn add(&mut self, line: usize, task: Task, name: Option<String>) {
        if self.is_full() {
            return;
        }
        let [shares_starts, shares_goals] = self.sharing();
        if let Some([starts, goals]) = &mut self.seen {
            if !shares_starts && starts.contains(&task.start) || !shares_goals && goals.contains(&task.goal) {
                return self.skip(1);
            }
            starts.insert(task.start);
            goals.insert(task.goal);
        }
        self.tasks.push(task);
        self.lines.push(line);
        self.names.extend(name);
    }

    pub(super) fn skip(&mut self, rows: usize) {
        self.skipped_rows += rows;
    }

    /// Whether no earlier row is for the same agent. If one is, this row is to be skipped, or else is an error.
    pub(super) fn is_new_agent(&mut self, line: usize, name: &str) -> Result<bool> {
        let Some(&earlier) = self.agents.get(name) else {
            self.agents.insert(name.into(), line);
            return Ok(true);
        };
        if self.seen.is_none() {
            let cause =
                format!("{} repeats the name of the agent on line {earlier}, and an agent has one goal", quote(name));
            return Err(Error::input(cause).with_hint("give each agent one row, and a name of its own"));
        }
        self.skip((!self.is_full()).into());
        Ok(false)
    }

    pub(super) fn draw_at_random(&mut self, agents: usize, skipped_rows: usize) {
        self.random = Some(agents);
        self.skip(skipped_rows);
    }

    pub(super) fn note(&mut self, remark: String) {
        self.remarks.push(remark);
    }

    /// The error, if there are no tasks or fewer than were asked for.
    pub(in crate::formats) fn shortage(&self, path: &Path, asked: Option<usize>) -> Option<Error> {
        let (found, skipped) = (self.tasks.len(), self.skipped_rows);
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

    /// Whether the numbers would also do as metres, and then mean other cells.
    fn could_be_metres(&self) -> bool {
        let Some(frame) = self.frame.filter(|_| self.units.is_none()) else { return false };
        let points = || self.tasks.iter().flat_map(|task| [task.start, task.goal]);
        let as_metres =
            |[x, y, z]: Point| frame.cell_at(x.into(), y.into(), (frame.size[2] > 1 && z > 0).then_some(z.into()));
        points().all(|point| as_metres(point).is_some()) && points().any(|point| as_metres(point) != Some(point))
    }

    /// Leaving repeats out is offered only where what is left can still stand for the file.
    fn repeats_hint(&self) -> String {
        let mut distinct =
            Self { departures: self.departures.clone(), vanish: self.vanish, ..Self::new(None, true, &[]) };
        self.tasks.iter().for_each(|&task| distinct.add(0, task, None));
        let (rows, repeats) = (self.tasks.len(), distinct.skipped_rows);
        if self.holds_queries && 4 * distinct.tasks.len() >= rows {
            format!(
                "a file of single-agent queries repeats its starts and goals; --skip-repeats leaves out {repeats} of these {rows} rows"
            )
        } else {
            format!(
                "{repeats} of these {rows} rows repeat one; starts may be shared with a column `depart`, and goals with --vanish"
            )
        }
    }

    /// Why tasks may not be on free cells. `task` is the first of them.
    fn misfit_hint(&self, task: Task, MapFile { grid, legend, .. }: &MapFile) -> Option<String> {
        let every_row = |how: &str| format!("every row fits with {how}");
        Some(match Misreading::find(grid, &self.tasks) {
            _ if has_stray_height(grid, task) => {
                "a third number is a height, and this map is 2D; headings are not supported".into()
            }
            _ if self.could_be_metres() => METRES.into(),
            Some(Misreading::Inverted) => {
                let legend = legend.as_ref().map(|legend| format!(": {legend}")).unwrap_or_default();
                format!("every start and goal is on an obstacle, as if the map were inverted{legend}")
            }
            _ if self.is_over_heights => {
                "that cell is too low; without a height, an end lies on the lowest free cell".into()
            }
            _ if self.units == Some(TaskUnits::Metres) => "that is the cell in which the row's position lies".into(),
            Some(Misreading::Reversed) if grid.is_3d() => every_row("x and z exchanged; z is the height"),
            Some(Misreading::Reversed) => every_row("x and y exchanged; x is the column"),
            Some(Misreading::CountedFromOne) => every_row("1 taken from each coordinate; they count from 0"),
            Some(Misreading::UpsideDown) => every_row("y counted from the bottom; y is the row from the top"),
            None => return None,
        })
    }

    /// The first task that does not fit the map or repeats another; or else that their units are in doubt.
    pub(in crate::formats) fn fault(&self, path: &Path, map: &MapFile) -> Option<Error> {
        let Some(TaskFault { agent, twin, cause }) = TaskFault::find(&map.grid, &self.tasks, self.sharing()) else {
            let error = Error::input("the tasks lie on the map both as cells and as metres").in_file(path);
            return self.could_be_metres().then(|| error.with_hint("pass --task-units cells, or --task-units metres"));
        };
        let (cause, hint) = match twin {
            Some(twin) => (format!("{cause} line {}", self.lines[twin]), Some(self.repeats_hint())),
            None => (cause, self.misfit_hint(self.tasks[agent], map)),
        };
        Some(hint.into_iter().fold(error_at(path, self.lines[agent], cause), Error::with_hint))
    }
}

fn has_stray_height(grid: &Grid, task: Task) -> bool {
    !grid.is_3d() && task.start[2].max(task.goal[2]) > 0
}

fn metres(word: &str) -> Result<f64> {
    let length = word.replace(',', ".").replace('−', "-").parse().ok().filter(|length: &f64| length.is_finite());
    length.ok_or_else(|| Error::input(format!("{} is not a number", quote(word))))
}
