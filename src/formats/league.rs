//! Lifelong problems in the files of the League of Robot Runners, without turning.

use std::path::{Path, PathBuf};

use rustc_hash::FxHashMap;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::atomic::write_atomically;
use super::extras::{Extras, ignoring};
use super::input::{InputOptions, NamedInstance, file_name, read_map};
use super::recognise::{Role, read_as};
use super::text::{Source, Text, error_at, natural, quote};
use crate::solver::{Assignment, Errands, GoalSource, InputNotes};
use crate::support::random::Random;
use crate::world::Regions;
use crate::{Error, Grid, Instance, Moves, Point, Result, Task};

/// How many tasks a planner may see ahead. We look at none.
const KEYS_WITHOUT_EFFECT: [&str; 2] = ["numTasksReveal", "version"];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ProblemFile {
    map_file: PathBuf,
    agent_file: PathBuf,
    task_file: PathBuf,
    team_size: usize,
    task_assignment_strategy: Option<String>,
    /// These three are from 2026: the ticks that a move takes, a robot's side in cells, and how robots are held up.
    agent_counter: Option<f64>,
    agent_size: Option<f64>,
    delay_config: Option<Value>,
    #[serde(flatten)]
    others: Map<String, Value>,
}

/// A file of starts or tasks.
struct CellList {
    path: PathBuf,
    cells: Vec<Point>,
    /// By row, where its cells end, and its line.
    ends: Vec<usize>,
    lines: Vec<usize>,
}

impl CellList {
    /// A count, and then so many rows of cells, each as row · width + column.
    fn read(path: PathBuf, grid: &Grid) -> Result<Self> {
        let (mut text, mut count) = (Text::new(Source::open(&path)?)?, None);
        let (mut cells, mut ends, mut lines) = (Vec::new(), Vec::new(), Vec::new());
        while text.advance()? {
            let row = text.line().split('#').next().unwrap_or_default().trim().trim_end_matches(',');
            if row.is_empty() {
                continue;
            } else if count.is_none() {
                count =
                    Some(natural(row).map_err(|cause| text.error(format!("the first line must be a count: {cause}")))?);
                continue;
            }
            for word in row.split(',') {
                let number = natural(word.trim()).map_err(|cause| text.error(cause))?;
                let point = [number % grid.size()[0], number / grid.size()[0], 0];
                if !grid.is_free(point) {
                    let cause = if grid.contains(point) { "on an obstacle" } else { "outside the map" };
                    return Err(text.error(format!("cell {number}, which is {}, is {cause}", grid.show(point))));
                }
                cells.push(point);
            }
            ends.push(cells.len());
            lines.push(text.number());
        }
        match count {
            None | Some(0) if ends.is_empty() => Err(text.file_error("the file lists no cell")),
            Some(count) if count as usize != ends.len() => {
                Err(text.file_error(format!("its first line counts {count} rows, but {} follow", ends.len())))
            }
            _ => Ok(Self { path, cells, ends, lines }),
        }
    }

    /// The first so many rows as starts.
    fn starts(&self, agents: usize, grid: &Grid) -> Result<&[Point]> {
        if agents > self.ends.len() {
            return Err(
                Error::input(format!("there are {} starts for {agents} agents", self.ends.len())).in_file(&self.path)
            );
        }
        let mut lines = FxHashMap::default();
        for (row, &line) in self.lines[..agents].iter().enumerate() {
            if self.ends[row] != row + 1 {
                return Err(error_at(&self.path, line, "a start is one cell, and has no heading"));
            } else if let Some(earlier) = lines.insert(self.cells[row], line) {
                let start = grid.show(self.cells[row]);
                return Err(error_at(&self.path, line, format!("the start {start} is also that of line {earlier}")));
            }
        }
        Ok(&self.cells[..agents])
    }
}

fn read_problem(path: &Path) -> Result<ProblemFile> {
    read_as(Role::Problem, path, |source| {
        serde_json::from_str(source.short_text()?.trim_end_matches('\u{1A}')).map_err(|cause| {
            let error = Error::input(format!("this is no problem of the League of Robot Runners: {cause}"));
            error.in_file(path).with_hint("that is JSON with mapFile, agentFile, taskFile and teamSize")
        })
    })
}

impl ProblemFile {
    /// Says what of the problem is not modelled, and refuses what would make a plan wrong for it.
    fn notes(&self, ignore: &[String]) -> Result<InputNotes> {
        let mut extras = Extras::new(ignore);
        if extras.is_ignored("agentSize") {
            extras.note("agentSize");
        } else if self.agent_size.is_some_and(|size| size > 1.0) {
            let error = Error::input("\"agentSize\" cannot be honoured: an agent fills exactly one cell");
            return Err(error.with_hint(ignoring(&["agentSize"])));
        }
        let mut unknown = self.others.iter().filter(|(key, _)| !KEYS_WITHOUT_EFFECT.contains(&key.as_str()));
        unknown.try_for_each(|(key, value)| extras.pass_json(key, value))?;
        let left_out: Vec<String> = [
            self.delay_config.as_ref().map(|_| "delays (no robot is ever late)".into()),
            self.agent_counter.map(|ticks| format!("ticks (a step stands for {ticks} of them)")),
            self.agent_size.map(|_| "overlap between cells (an agent holds one whole cell)".into()),
        ]
        .into_iter()
        .flatten()
        .collect();
        let mut remarks = vec!["turning is not modelled: agents move in any direction at once".into()];
        remarks.extend((!left_out.is_empty()).then(|| format!("not modelled either: {}", left_out.join(", "))));
        Ok(InputNotes { skipped_rows: 0, ignored_keys: extras.passed, remarks })
    }

    /// Those of the map, the starts and the tasks, given the problem's own.
    fn paths(&self, own: &Path) -> [PathBuf; 3] {
        [&self.map_file, &self.agent_file, &self.task_file].map(|name| own.with_file_name(name))
    }
}

/// A problem's file, and those that it names.
#[cfg(feature = "cli")]
pub(crate) fn league_files(path: &Path) -> Result<Vec<PathBuf>> {
    Ok([path.into()].into_iter().chain(read_problem(path)?.paths(path)).collect())
}

/// The assignment, and whether the tasks repeat.
fn strategy(name: Option<&str>) -> Result<(Assignment, bool)> {
    match name {
        Some("roundrobin") => Ok((Assignment::InTurn, true)),
        Some("roundrobin_fixed" | "roundrobin-fixed") => Ok((Assignment::InTurn, false)),
        Some("greedy") => Ok((Assignment::Queue, false)),
        None => Ok((Assignment::Queue, true)),
        Some(other) => Err(Error::input(format!("the taskAssignmentStrategy {} is not known", quote(other)))
            .with_hint("the known ones are roundrobin, roundrobin_fixed and greedy")),
    }
}

/// The first task that could go to an agent that cannot reach it, with that agent.
fn cut_off_errand(instance: &Instance, errands: &Errands) -> Option<(usize, usize)> {
    let (grid, regions) = (instance.grid(), Regions::new(instance.grid(), instance.moves()));
    let (agents, tasks) = (instance.agents(), errands.ends.len());
    let region = |point: Point| regions.of(grid.cell(point));
    // Agent k can get task i exactly if they are the same modulo this.
    let period = match (errands.assignment, errands.repeats) {
        (Assignment::Queue, _) => 1,
        (Assignment::InTurn, false) => agents,
        (Assignment::InTurn, true) => {
            (1..=agents.min(tasks)).rfind(|period| agents % period == 0 && tasks % period == 0)?
        }
    };
    let home = |agent: usize| region(instance.tasks()[agent].start);
    let misses =
        |task: usize, agent: usize| errands.cells_of(task as u64).iter().any(|&cell| region(cell) != home(agent));
    let pairs = (0..tasks).map(|task| (task, task % period)).chain((0..agents).map(|agent| (agent % period, agent)));
    pairs.into_iter().find(|&(task, agent)| misses(task, agent))
}

/// `flags` can give the moves, and another number of agents.
pub(crate) fn read_league(path: &Path, flags: &InputOptions) -> Result<(NamedInstance, GoalSource)> {
    if flags.map.is_some() || flags.scenario.is_some() || flags.scene.is_some() {
        return Err(Error::input("--problem cannot be used with --map, --scen or --scene"));
    }
    flags.check()?;

    // 1. The problem's own keys.
    let problem = read_problem(path)?;
    let (assignment, repeats) =
        strategy(problem.task_assignment_strategy.as_deref()).map_err(|error| error.in_file(path))?;
    let notes = problem.notes(&flags.choice.ignore).map_err(|error| error.in_file(path))?;
    let agents @ 1.. = flags.agents.unwrap_or(problem.team_size) else {
        return Err(Error::input("there must be at least one agent").in_file(path));
    };

    // 2. The files that it names.
    let [map, starts, tasks] = problem.paths(path);
    let grid = read_map(&map, &flags.choice.ignore)?;
    if grid.is_3d() {
        return Err(Error::input("the League's cells are those of a 2D map").in_file(&map));
    }
    let (starts, tasks) = (CellList::read(starts, &grid)?, CellList::read(tasks, &grid)?);
    let errands = Errands { cells: tasks.cells, ends: tasks.ends, assignment, repeats };

    // 3. Each agent's first goal, or its start if there is no task for it.
    let first = |(&start, agent)| Task { start, goal: errands.cells_of(agent).first().copied().unwrap_or(start) };
    let first_tasks = starts.starts(agents, &grid)?.iter().zip(0..).map(first).collect();
    let moves = flags.moves.model(&grid, None, Some(Moves::Straight))?;
    let instance = Instance::sharing_goals(grid, first_tasks, moves, false)?;
    if let Some((task, agent)) = cut_off_errand(&instance, &errands) {
        let start = instance.grid().show(instance.tasks()[agent].start);
        return Err(error_at(
            &tasks.path,
            tasks.lines[task],
            format!("agent {agent} could get this task, but cannot reach it from {start}"),
        ));
    }
    let (scenario_name, unnamed) = (Some(file_name(path)), NamedInstance::unnamed(instance, file_name(&map)));
    let sources = vec![path.into(), map, starts.path, tasks.path];
    let mut named = NamedInstance { scenario_name, sources, notes, asked: flags.moves, ..unnamed };
    flags.add_conditions(&mut named, Default::default()).map(|()| (named, GoalSource::Listed(errands)))
}

impl NamedInstance {
    /// For a 2D scene with stations, writes a lifelong problem beside its map, which must be saved as `map`. Each task is a
    /// cell and then a station. Returns the problem's path, or None for any other instance.
    pub fn save_league_problem(&self, map: &Path, seed: u64) -> Result<Option<PathBuf>> {
        /// The tasks for each agent, after which the list begins again.
        const ROUNDS: usize = 50;
        let (grid, tasks, random) = (self.instance.grid(), self.instance.tasks(), &mut Random::new(seed));
        if self.stations.is_empty() || grid.is_3d() {
            return Ok(None);
        }
        let number = |[x, y, _]: Point| y * grid.size()[0] + x;
        let starts = Vec::from_iter(tasks.iter().map(|task| number(task.start).to_string()));
        let errand = |index: usize| {
            let cell = tasks.get(index).unwrap_or(&tasks[random.below(tasks.len())]).goal;
            format!("{},{}", number(cell), number(self.stations[random.below(self.stations.len())]))
        };
        let errands = Vec::from_iter((0..ROUNDS * tasks.len()).map(errand));
        let [agent_file, task_file, path] = ["agents", "tasks", "json"].map(|extension| map.with_extension(extension));
        for (path, rows) in [(&agent_file, starts), (&task_file, errands)] {
            write_atomically(path, |out| writeln!(out, "{}\n{}", rows.len(), rows.join("\n")))?;
        }
        let problem = serde_json::json!({
            "mapFile": file_name(map), "agentFile": file_name(&agent_file), "taskFile": file_name(&task_file),
            "teamSize": tasks.len(), "numTasksReveal": 1, "taskAssignmentStrategy": "roundrobin",
        });
        write_atomically(&path, |out| writeln!(out, "{problem:#}")).map(|()| Some(path))
    }
}
