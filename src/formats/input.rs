//! From a map, tasks and moves to a checked instance.

use std::path::{Path, PathBuf};

use super::atomic::Destination;
use super::instances::frame::{MapFrame, TaskUnits};
use super::instances::task_list::TaskList;
use super::instances::{
    MapChoice, MapFile, array, bare_rows, image, moving_ai, pibt2, sheet, show_size, voxel, write_map, write_scenario,
    yaml_file,
};
use super::move_choice::MoveChoice;
use super::npy;
use super::plans::gplan;
use super::recognise::{Role, read_as};
use super::table::NEEDS_HEADER;
use super::text::{Source, Text, extension, quote};
use super::zones::read_zones;
use crate::scenes::Scene;
use crate::solver::{Checkpoint, InputNotes};
use crate::{Conditions, Error, Grid, Instance, Moves, Point, Result, Task};

/// The population of a scene when none is asked for.
const SCENE_AGENTS: usize = 1000;
const MAP_FORMATS: &str = "the known maps are Moving AI's .map and .3dmap, NumPy's .npy, the .yaml of ROS, POGEMA and \
                           libMultiRobotPlanning, pibt2's instances, rows of . and #, and .gplan";
const TASK_FORMATS: &str = "the known tasks are Moving AI's .scen and .3dscen, a .csv with a header such as \
                            start_x,start_y,goal_x,goal_y, libMultiRobotPlanning's .yaml, and pibt2's instances";

/// Where an instance comes from. Each field is the command's flag of that name.
#[derive(Clone, Debug, Default, serde::Deserialize)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Instance"))]
#[serde(default)]
#[non_exhaustive]
pub struct InputOptions {
    /// The map: .map, .3dmap, .npy, rows of . and #, or the .yaml of ROS or POGEMA; or an instance with its tasks: .yaml, .txt or .gplan
    #[cfg_attr(feature = "cli", arg(short = 'm', long, value_name = "MAP"))]
    pub map: Option<PathBuf>,
    /// The tasks: .scen, .3dscen, .csv, .yaml or pibt2's .txt [default: the map's own, or random ones]
    #[cfg_attr(feature = "cli", arg(short = 'i', long = "scen", visible_alias = "tasks", value_name = "SCEN"))]
    #[serde(alias = "scen", alias = "tasks")]
    pub scenario: Option<PathBuf>,
    /// A generated map with its tasks, in place of files
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME"))]
    pub scene: Option<Scene>,
    /// How many agents [default: all of the file's; 1000 in a scene]
    #[cfg_attr(feature = "cli", arg(short = 'N', long, alias = "num", value_name = "AGENTS"))]
    #[serde(alias = "num")]
    pub agents: Option<usize>,
    /// How agents may move.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub moves: MoveChoice,
    /// Agents are gone once they have stood on their goals, which they may then share
    #[cfg_attr(feature = "cli", arg(long))]
    pub vanish: bool,
    /// Boxes that close for a time, are one-way, or have a toll
    #[cfg_attr(feature = "cli", arg(long, value_name = "FILE.toml"))]
    pub zones: Option<PathBuf>,
    /// What the tasks' numbers count on a map in metres [default: cells, unless they could be metres too]
    #[cfg_attr(feature = "cli", arg(long, value_name = "UNITS"))]
    pub task_units: Option<TaskUnits>,
    /// Leave out rows that repeat an earlier start, goal or agent
    #[cfg_attr(feature = "cli", arg(long))]
    pub skip_repeats: bool,
    /// How to read the files.
    #[cfg_attr(feature = "cli", command(flatten))]
    #[serde(flatten)]
    pub choice: MapChoice,
}

/// An instance with the names of its map and its agents, which go into the files of its plans.
#[derive(Clone, Debug)]
pub struct NamedInstance {
    pub(crate) instance: Instance,
    /// The map's file name, or the scene's name.
    pub(crate) map_name: String,
    /// The file name of the tasks, if they have a file of their own.
    pub(crate) scenario_name: Option<String>,
    /// Distinct, one an agent; or empty if the file has none.
    pub(crate) agent_names: Vec<String>,
    /// The files that were read, which no output may replace.
    pub(crate) sources: Vec<PathBuf>,
    pub(crate) notes: InputNotes,
    /// What the user has said of the moves. The rest is open to a checkpoint.
    pub(crate) asked: MoveChoice,
    /// Those of a scene.
    pub(crate) stations: Vec<Point>,
    pub(crate) frame: Option<MapFrame>,
}

impl From<Instance> for NamedInstance {
    fn from(instance: Instance) -> Self {
        Self::unnamed(instance, String::new())
    }
}

impl NamedInstance {
    /// The instance itself.
    pub fn instance(&self) -> &Instance {
        &self.instance
    }

    /// The map's file name, or the scene's name.
    pub fn map_name(&self) -> &str {
        &self.map_name
    }

    /// Where its cells lie in the world, if that is known.
    pub fn frame(&self) -> Option<&MapFrame> {
        self.frame.as_ref()
    }

    /// With a frame, so that its plans can be saved as waypoints.
    #[must_use]
    pub fn with_frame(self, frame: MapFrame) -> Self {
        Self { frame: Some(frame), ..self }
    }

    /// Writes Moving AI's files: the `tasks`, and the `map` if that is given. Neither may be a file that was read.
    pub fn save(&self, map: Option<&Path>, tasks: &Path) -> Result<()> {
        if self.instance.has_conditions() {
            return Err(
                Error::input("Moving AI's files hold no departures, zones, or agents that vanish").in_file(tasks)
            );
        }
        let (grid, destination) = (self.instance.grid(), Destination::check(tasks, &self.sources)?);
        if let Some(map) = map {
            Destination::check(map, &self.sources)?.write(|out| write_map(out, grid))?;
        }
        let name = map.or(self.sources.first().map(PathBuf::as_path)).map_or(self.map_name.clone(), file_name);
        destination.write(|out| write_scenario(out, grid, &name, self.instance.tasks()))
    }

    /// An instance that no file has named.
    pub(crate) fn unnamed(instance: Instance, map_name: String) -> Self {
        let (agent_names, sources, notes, asked, stations) = Default::default();
        Self { instance, map_name, scenario_name: None, agent_names, sources, notes, asked, stations, frame: None }
    }

    /// Takes the paper's moves, as far as the flags allow.
    pub(crate) fn take_the_papers_moves(&mut self) -> Result<()> {
        if self.instance.model().is_strict() {
            self.instance =
                self.instance.with_moves(self.asked.model(self.instance.grid(), Some(Moves::Diagonal), None)?);
        }
        Ok(())
    }

    /// Takes the moves that a checkpoint of this instance was made with, as far as the flags allow.
    pub(crate) fn keep_moves_of(&mut self, checkpoint: &Path) -> Result<()> {
        let Some(stored) = Checkpoint::moves_in(checkpoint, &self.instance) else { return Ok(()) };
        let moves = self.asked.model(self.instance.grid(), Some(stored), None)?;
        if moves != self.instance.moves() {
            self.instance = self.instance.with_moves(moves);
            self.notes.remarks.push(format!("the run keeps the checkpoint's {}", self.instance.model()));
        }
        Ok(())
    }
}

/// Reads a map of any format, known by its contents.
pub(crate) fn read_map(path: &Path, ignore: &[String]) -> Result<Grid> {
    read_map_and_tasks(path, &MapChoice::default(), &mut TaskList::new(Some(0), false, ignore)).map(|map| map.grid)
}

pub(super) fn looks_like_yaml(path: &Path, first_line: &str) -> bool {
    let opens = |key: &&str| first_line.to_lowercase().starts_with(key);
    ["yaml", "yml", "json"].contains(&extension(path).as_str())
        || first_line.ends_with(": |-")
        || ["---", "%yaml", "{", "map:", "agents:", "image:", "schedule:", "statistics:"].iter().any(opens)
}

fn read_map_and_tasks(path: &Path, choice: &MapChoice, list: &mut TaskList) -> Result<MapFile> {
    let mut map = read_as(Role::Map, path, |source| read_any_map(source, choice, list))?;
    let refuse = |cause: &str| Error::input(cause).in_file(path);
    if !map.is_scaled {
        map.frame = choice.frame(map.grid.size())?.or(map.frame);
    }
    if choice.map_name.is_some() && !map.is_chosen_by_name {
        Err(refuse("--map-name is only for POGEMA's files"))
    } else if map.is_scaled && (choice.cell_height.is_some() || !choice.origin.is_empty()) {
        Err(refuse("a ROS map is flat, and has an `origin` of its own; it takes no --cell-height or --origin"))
    } else if map.grid.free_count() == 0 {
        Err(map.legend.into_iter().fold(refuse("the map has no free cell"), Error::with_hint))
    } else {
        Ok(map)
    }
}

fn read_any_map(source: Source, choice: &MapChoice, list: &mut TaskList) -> Result<MapFile> {
    if choice.ceiling.is_some() {
        if !source.head().starts_with(npy::MAGIC) {
            return Err(Error::input("--ceiling is only for a .npy array of heights").in_file(&source.path));
        }
        let (grid, frame) = array::read_heights(source, choice)?;
        Ok(MapFile {
            frame: Some(frame),
            ..MapFile::with_legend(grid, "cells are free between the heights and --ceiling")
        })
    } else if source.head().starts_with(npy::MAGIC) {
        Ok(MapFile::with_legend(array::read_map(source)?, array::LEGEND))
    } else if source.head().starts_with(gplan::SIGNATURE) {
        let NamedInstance { instance, agent_names, frame, .. } = gplan::read(source)?.loaded;
        let (mut names, conditions) = (agent_names.into_iter(), instance.conditions().clone());
        (list.departures, list.vanish) = (conditions.departures.clone(), list.vanish || conditions.vanish);
        instance.tasks().iter().for_each(|&task| list.add(0, task, names.next()));
        list.departures.iter_mut().for_each(|times| times.truncate(list.tasks.len()));
        Ok(MapFile { moves: Some(instance.moves()), frame, conditions, ..MapFile::new(instance.grid().clone()) })
    } else if image::is_image(source.head()) {
        let error = Error::input("an image alone does not say which shades are free").in_file(&source.path);
        Err(error.with_hint("give the ROS .yaml that names it, with `image`, `resolution` and `free_thresh`"))
    } else {
        read_text_map(source, choice, list)
    }
}

fn read_text_map(source: Source, choice: &MapChoice, list: &mut TaskList) -> Result<MapFile> {
    let (path, head) = (&source.path.clone(), source.text_head());
    // A line of `#` alone may also open a comment.
    let (is_pibt2, has_keys) = (pibt2::is_instance(&head), head.contains([':', '=']));
    let mut text = Text::new(source)?;
    let first_line = text.peek()?.to_lowercase();
    let keyword = first_line.split_whitespace().next().unwrap_or("");
    let is_bare = bare_rows::is_row(&first_line) && !has_keys;
    if moving_ai::HEADER_KEYS.contains(&keyword) {
        Ok(MapFile::with_legend(moving_ai::read_map(text)?, moving_ai::LEGEND))
    } else if voxel::HEADER_KEYS.contains(&keyword) {
        Ok(MapFile::with_legend(voxel::read_map(text)?, voxel::LEGEND))
    } else if is_bare {
        Ok(MapFile::with_legend(bare_rows::read_map(text)?, bare_rows::LEGEND))
    } else if looks_like_yaml(path, &first_line) {
        let map = yaml_file::read(text, choice, list)?;
        let hint =
            if list.tasks.is_empty() { MAP_FORMATS } else { "it has only tasks: give it with -i, and the map with -m" };
        map.ok_or_else(|| Error::input("the file has no `map`, `image` or rows of a map").in_file(path).with_hint(hint))
    } else if is_pibt2 {
        let map = pibt2::find_map(path, pibt2::read(text, list)?)?;
        let grid = moving_ai::read_map(Text::new(Source::open(&map)?)?)?;
        Ok(MapFile { companion: Some(map), ..MapFile::with_legend(grid, moving_ai::LEGEND) })
    } else {
        Err(text.error(format!("a map cannot begin with {}", quote(text.line()))).with_hint(MAP_FORMATS))
    }
}

/// Refuses tasks whose own file has a map of another size, or with an obstacle that `ours` lacks.
fn check_same_map(theirs: &Grid, ours: &Grid) -> Result<()> {
    if theirs.size() != ours.size() {
        let (theirs, ours) = (show_size(theirs.size()), show_size(ours.size()));
        return Err(Error::input(format!("the tasks are for a map of {theirs}, but the map is {ours}")));
    }
    let mut lacking = None;
    theirs.for_each_obstacle(|point| lacking = lacking.or(ours.is_free(point).then_some(point)));
    lacking.map_or(Ok(()), |point| {
        let cause = format!("its `obstacles` have {}, which is free on the map given with -m", ours.show(point));
        Err(Error::input(cause).with_hint("give this file with -m, or take its `map` out"))
    })
}

fn read_tasks(source: Source, map: &MapFile, list: &mut TaskList) -> Result<()> {
    let (path, grid, is_pibt2) = (&source.path.clone(), &map.grid, pibt2::is_instance(&source.text_head()));
    let in_cells = |list: &mut TaskList| list.settle_units(TaskUnits::Cells).map_err(|error| error.in_file(path));
    let mut text = Text::new(source)?;
    let (first_line, extension) = (text.peek()?.to_lowercase(), extension(path));
    if ["csv", "tsv"].contains(&extension.as_str()) {
        sheet::read_tasks(text, grid, list)
    } else if extension.ends_with("scen") || first_line.starts_with("version") && !first_line.contains(':') {
        let read = if grid.is_3d() || extension == "3dscen" { voxel::read_tasks } else { moving_ai::read_tasks };
        list.holds_queries = true;
        in_cells(list).and_then(|()| read(text, grid, list))
    } else if looks_like_yaml(path, &first_line) {
        let theirs = yaml_file::read(text, &MapChoice::default(), list)?;
        theirs.map_or(Ok(()), |theirs| check_same_map(&theirs.grid, grid)).map_err(|error| error.in_file(path))
    } else if is_pibt2 {
        in_cells(list).and_then(|()| pibt2::read(text, list).map(drop))
    } else {
        sheet::read_tasks(text, grid, list).map_err(|error| match error.hint() {
            Some(hint) if hint.starts_with(NEEDS_HEADER) => {
                Error::input("these are not tasks in a known format").in_file(path).with_hint(TASK_FORMATS)
            }
            _ => error,
        })
    }
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

impl InputOptions {
    /// Refuses options that do not go together.
    pub(super) fn check(&self) -> Result<()> {
        let (MapChoice { map_name, cell_size, .. }, has_tasks) = (&self.choice, self.scenario.is_some());
        if self.scene.is_some() && (self.map.is_some() || has_tasks) {
            Err(Error::input("--scene cannot be used with --map or --scen"))
        } else if self.task_units.is_some() && !has_tasks {
            Err(Error::input("--task-units needs --scen"))
        } else if (map_name.is_some() || cell_size.is_some()) && self.map.is_none() {
            Err(Error::input("--map-name and --cell-size need --map"))
        } else {
            self.choice.check()
        }
    }

    /// Puts an instance under the conditions that it has from its files, and those of the flags.
    pub(super) fn add_conditions(&self, named: &mut NamedInstance, mut conditions: Conditions) -> Result<()> {
        conditions.vanish |= self.vanish;
        if let Some(path) = &self.zones {
            conditions.zones = read_zones(path, named.instance.grid(), named.frame.as_ref())?;
            named.sources.push(path.clone());
        }
        named.instance = named.instance.under(conditions)?;
        Ok(())
    }

    /// Reads or generates the instance. The seed decides a scene and random tasks.
    pub fn load(&self, seed: u64) -> Result<NamedInstance> {
        self.check()?;
        self.load_or(seed, None, |map, agents| {
            let unknown =
                || Error::input("random tasks need a number of agents").with_hint("give -N AGENTS or -i SCEN");
            map.random_tasks(agents.ok_or_else(unknown)?, seed)
        })
    }

    /// The same, with other tasks where the files have none. `fallback` gets their number, if that is known.
    /// The conditions of a `stored` plan hold where the files and the flags say nothing else.
    pub(super) fn load_or(
        &self,
        seed: u64,
        stored: Option<&Conditions>,
        fallback: impl FnOnce(&MapFile, Option<usize>) -> Result<Vec<Task>>,
    ) -> Result<NamedInstance> {
        if self.agents == Some(0) {
            return Err(Error::input("-N must be at least 1"));
        }
        match (self.scene, &self.map) {
            (Some(scene), _) => {
                let (grid, tasks) = scene.build(self.agents.unwrap_or(SCENE_AGENTS), seed)?;
                let moves = self.moves.model(&grid, None, None)?;
                let mut named = NamedInstance {
                    asked: self.moves,
                    stations: scene.stations(&grid),
                    ..NamedInstance::unnamed(Instance::new(grid, tasks, moves)?, scene.to_string())
                };
                self.add_conditions(&mut named, stored.cloned().unwrap_or_default()).map(|()| named)
            }
            (None, Some(map)) => self.read_files(map, stored, fallback),
            (None, None) => Err(Error::input("no map is given").with_hint("give -m MAP or --scene NAME")),
        }
    }

    fn read_files(
        &self,
        map_path: &Path,
        stored: Option<&Conditions>,
        fallback: impl FnOnce(&MapFile, Option<usize>) -> Result<Vec<Task>>,
    ) -> Result<NamedInstance> {
        let mut list = TaskList::new(self.agents, self.skip_repeats, &self.choice.ignore);
        list.vanish = self.vanish || stored.is_some_and(|stored| stored.vanish);
        let map = read_map_and_tasks(map_path, &self.choice, &mut list)?;
        if let Some(scenario) = &self.scenario {
            list = list.emptied();
            (list.units, list.frame) = (self.task_units, map.frame);
            list.step_seconds = self.choice.step_seconds.or(map.frame.map(|frame| frame.step_seconds));
            list.is_over_heights = self.choice.ceiling.is_some();
            read_as(Role::Tasks, scenario, |source| {
                read_tasks(source, &map, &mut list)?;
                list.shortage(scenario, None).filter(|_| list.random.is_none()).map_or(Ok(()), Err)
            })?;
        }
        let moves = self.moves.model(&map.grid, map.moves, list.moves)?;
        let (path, notes) = (self.scenario.as_deref().unwrap_or(map_path), list.notes());
        let mut conditions = Conditions { vanish: list.vanish, ..stored.unwrap_or(&map.conditions).clone() };
        let instance = if list.random.is_some() || self.scenario.is_none() && list.tasks.is_empty() {
            let tasks = fallback(&map, self.agents.or(list.random))?;
            Instance::sharing_goals(map.grid, tasks, moves, conditions.departures.is_some())?
        } else if let Some(error) = list.shortage(path, self.agents).or_else(|| list.fault(path, &map)) {
            return Err(error);
        } else {
            conditions.departures = list.departures;
            Instance::of_sound_tasks(map.grid, list.tasks, moves)?
        };
        let mut named = NamedInstance {
            sources: self.map.iter().chain(&self.scenario).chain(&map.companion).cloned().collect(),
            instance,
            map_name: self.choice.map_name.clone().unwrap_or_else(|| file_name(map_path)),
            scenario_name: self.scenario.as_deref().map(file_name),
            agent_names: list.names,
            notes,
            asked: self.moves,
            stations: Vec::new(),
            frame: map.frame,
        };
        self.add_conditions(&mut named, conditions).map(|()| named)
    }
}
