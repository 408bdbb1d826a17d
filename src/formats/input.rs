//! From the command line's map, tasks and moves to a checked instance.

use std::path::{Path, PathBuf};

use super::instances::task_list::TaskList;
use super::instances::{array, moving_ai, multi_robot, sheet, show_size, voxel};
use super::npy;
use super::plans::gplan;
use super::text::{Source, Text, extension, quote};
use crate::scenes::{Scene, random_tasks};
use crate::{Error, Grid, Instance, Moves, Result, Task};

/// The population of a scene when none is asked for.
const SCENE_AGENTS: usize = 1000;

/// The flags that say what to plan.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[cfg_attr(feature = "cli", command(next_help_heading = "Instance"))]
pub(crate) struct InputArgs {
    /// The map: .map, .3dmap or .npy; or .yaml or .gplan, which hold tasks too
    #[cfg_attr(feature = "cli", arg(short = 'm', long, value_name = "MAP"))]
    pub(crate) map: Option<PathBuf>,
    /// The tasks: .scen, .3dscen, .csv or .yaml [default: the map's own, or random ones]
    #[cfg_attr(feature = "cli", arg(short = 'i', long = "scen", visible_alias = "tasks", value_name = "SCEN"))]
    pub(crate) scenario: Option<PathBuf>,
    /// A generated map with its tasks, in place of files
    #[cfg_attr(feature = "cli", arg(long, value_name = "NAME", conflicts_with_all = ["map", "scenario"]))]
    pub(crate) scene: Option<Scene>,
    /// How many agents [default: all of the file's; 1000 in a scene]
    #[cfg_attr(feature = "cli", arg(short = 'N', long, alias = "num", value_name = "AGENTS"))]
    pub(crate) agents: Option<usize>,
    /// Neighbours of a cell: 4 or 8 in 2D, 6 or 26 in 3D [default: 8 or 26]
    #[cfg_attr(feature = "cli", arg(long, value_name = "4|6|8|26"))]
    pub(crate) moves: Option<u8>,
    /// Forbid diagonal moves that cut a corner or cross each other
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) strict_diagonals: bool,
    /// Leave out rows that repeat an earlier start or goal
    #[cfg_attr(feature = "cli", arg(long))]
    pub(crate) skip_repeats: bool,
}

/// An instance with the names that it came with.
#[derive(Clone, Debug)]
pub(crate) struct Loaded {
    pub(crate) instance: Instance,
    /// The map's file name, or the scene's name.
    pub(crate) map_name: String,
    /// The file name of the tasks, if they have a file of their own.
    pub(crate) scenario_name: Option<String>,
    /// Distinct, one an agent; or empty if the file has none.
    pub(crate) agent_names: Vec<String>,
    /// The files that were read, which no output may replace.
    pub(crate) sources: Vec<PathBuf>,
}

/// Reads a map of any format, known by its contents.
pub(crate) fn read_map(path: &Path) -> Result<Grid> {
    read_map_and_tasks(path, &mut TaskList::new(Some(0), false)).map(|(grid, _)| grid)
}

pub(super) fn looks_like_yaml(path: &Path, first_line: &str) -> bool {
    let opens = |key: &&str| first_line.to_lowercase().starts_with(key);
    ["yaml", "yml", "json"].contains(&extension(path).as_str())
        || ["---", "%yaml", "{", "map:", "agents:", "schedule:", "statistics:"].iter().any(opens)
}

/// Also gives the move model, if the file holds one.
fn read_map_and_tasks(path: &Path, list: &mut TaskList) -> Result<(Grid, Option<Moves>)> {
    let source = Source::open(path)?;
    if source.head().starts_with(npy::MAGIC) {
        return Ok((array::read_map(source)?, None));
    }
    if source.head().starts_with(gplan::SIGNATURE) {
        let Loaded { instance, agent_names, .. } = gplan::read(source)?.loaded;
        let mut names = agent_names.into_iter();
        instance.tasks().iter().for_each(|&task| list.add(0, task, names.next()));
        return Ok((instance.grid().clone(), Some(instance.moves())));
    }
    let mut text = Text::new(source)?;
    let first_line = text.peek()?.to_lowercase();
    let keyword = first_line.split_whitespace().next().unwrap_or("");
    let grid = if moving_ai::HEADER_KEYS.contains(&keyword) {
        moving_ai::read_map(text)
    } else if voxel::HEADER_KEYS.contains(&keyword) {
        voxel::read_map(text)
    } else if looks_like_yaml(path, &first_line) {
        multi_robot::read(text, list)?.ok_or_else(|| Error::input("the file has no `map`").in_file(path))
    } else {
        let hint = match keyword {
            "version" => "this looks like a scenario: give it with -i, and the map with -m",
            _ => "a map begins with `type octile` or `voxel X Y Z`, or is a .npy, .yaml or .gplan file",
        };
        Err(text.error(format!("a map cannot begin with {}", quote(text.line()))).with_hint(hint))
    };
    Ok((grid?, None))
}

fn read_tasks(path: &Path, grid: &Grid, list: &mut TaskList) -> Result<()> {
    let mut text = Text::new(Source::open(path)?)?;
    let (first_line, extension) = (text.peek()?.to_lowercase(), extension(path));
    let is_table = ["csv", "tsv"].contains(&extension.as_str());
    let keyword = first_line.split_whitespace().next().unwrap_or("");
    if !is_table && (moving_ai::HEADER_KEYS.contains(&keyword) || voxel::HEADER_KEYS.contains(&keyword)) {
        Err(text.error("this is a map and not a scenario").with_hint("give the map with -m, and the tasks with -i"))
    } else if extension.ends_with("scen") || !is_table && first_line.starts_with("version") {
        let read = if grid.is_3d() || extension == "3dscen" { voxel::read_tasks } else { moving_ai::read_tasks };
        read(text, grid, list)
    } else if !is_table && looks_like_yaml(path, &first_line) {
        match multi_robot::read(text, list)? {
            Some(theirs) if theirs.size() != grid.size() => {
                let (theirs, ours) = (show_size(theirs.size()), show_size(grid.size()));
                Err(Error::input(format!("the tasks are for a map of {theirs}, but the map is {ours}")).in_file(path))
            }
            _ => Ok(()),
        }
    } else {
        sheet::read_tasks(text, grid, list)
    }
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

impl InputArgs {
    /// Reads or generates the instance. The seed decides a scene and random tasks.
    pub(crate) fn load(&self, seed: u64) -> Result<Loaded> {
        self.load_or(seed, |grid| {
            let unknown =
                || Error::input("random tasks need a number of agents").with_hint("give -N AGENTS or -i SCEN");
            random_tasks(grid, self.agents.ok_or_else(unknown)?, seed)
        })
    }

    /// The same, with other tasks for a map that comes with none.
    pub(super) fn load_or(&self, seed: u64, fallback: impl FnOnce(&Grid) -> Result<Vec<Task>>) -> Result<Loaded> {
        if self.agents == Some(0) {
            return Err(Error::input("-N must be at least 1"));
        }
        let (instance, map_name, agent_names) = match (self.scene, &self.map) {
            (Some(scene), _) => {
                let (grid, tasks) = scene.build(self.agents.unwrap_or(SCENE_AGENTS), seed)?;
                let moves = self.move_model(&grid, None)?;
                (Instance::new(grid, tasks, moves)?, scene.to_string(), Vec::new())
            }
            (None, Some(map)) => {
                let (instance, names) = self.read_files(map, fallback)?;
                (instance, file_name(map), names)
            }
            (None, None) => return Err(Error::input("no map is given").with_hint("give -m MAP or --scene NAME")),
        };
        let sources = self.map.iter().chain(&self.scenario).cloned().collect();
        Ok(Loaded { instance, map_name, scenario_name: self.scenario.as_deref().map(file_name), agent_names, sources })
    }

    fn read_files(
        &self,
        map: &Path,
        fallback: impl FnOnce(&Grid) -> Result<Vec<Task>>,
    ) -> Result<(Instance, Vec<String>)> {
        let mut list = TaskList::new(self.agents, self.skip_repeats);
        let (grid, stored) = read_map_and_tasks(map, &mut list)?;
        let moves = self.move_model(&grid, stored)?;
        if let Some(scenario) = &self.scenario {
            list = TaskList::new(self.agents, self.skip_repeats);
            read_tasks(scenario, &grid, &mut list)?;
        } else if list.tasks.is_empty() {
            let tasks = fallback(&grid)?;
            return Ok((Instance::new(grid, tasks, moves)?, Vec::new()));
        }
        let path = self.scenario.as_deref().unwrap_or(map);
        match list.shortage(path, self.agents).or_else(|| list.fault(path, &grid)) {
            Some(error) => Err(error),
            None => Ok((Instance::new(grid, list.tasks, moves)?, list.names)),
        }
    }

    /// What the flags ask for; where they are silent, the `stored` model, or else the paper's.
    pub(super) fn move_model(&self, grid: &Grid, stored: Option<Moves>) -> Result<Moves> {
        let (dimensions, straight, diagonal) = if grid.is_3d() { (3, 6, 26) } else { (2, 4, 8) };
        match (self.moves, stored) {
            (Some(count), _) if count == straight => Ok(Moves::Straight),
            (Some(count), _) if count != diagonal => Err(Error::input(format!(
                "--moves {count} does not fit a {dimensions}D map, which takes {straight} or {diagonal}"
            ))),
            (None, Some(Moves::Straight)) => Ok(Moves::Straight),
            _ if self.strict_diagonals => Ok(Moves::StrictDiagonal),
            (None, Some(stored)) => Ok(stored),
            _ => Ok(Moves::Diagonal),
        }
    }
}
