//! Opens a plan of any format, and pairs it with its instance.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use super::traces::{self, Traces};
use super::{array, each_journey, gplan, lacam, paths, planviz, schedule, sheet, tracker};
use crate::formats::extras::Extras;
use crate::formats::input::{file_name, looks_like_yaml};
use crate::formats::instances::task_list::are_usable;
use crate::formats::recognise::{Role, read_as};
use crate::formats::table::Table;
use crate::formats::text::{Source, Text, extension, natural, quote};
use crate::formats::{InputOptions, NamedInstance, RunInfo, npy};
use crate::plan::{AuditReport, GoalLog, Journey, Journeys, Jump, Recording, audit_journeys, audit_with_jumps};
use crate::scenes::Scene;
use crate::world::{Move, TaskFault};
use crate::{Error, Instance, Result, Task};

/// The longest row of a table: a tracker's row holds a whole plan.
const ROW_BYTES: usize = 64 << 20;

/// Where a plan comes from and, unless its file holds that, its instance. A path converts to this.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "cli", derive(clap::Args))]
#[non_exhaustive]
pub struct PlanInput {
    /// The plan: .gplan, which needs nothing else; or .npy, .txt, .paths, .csv, .yaml, .json or a tracker's table, with -m
    #[cfg_attr(feature = "cli", arg(value_name = "PLAN"))]
    pub plan: PathBuf,
    /// Its instance.
    #[cfg_attr(feature = "cli", command(flatten))]
    pub input: InputOptions,
    /// The seed that made the scene or the random tasks [default: the plan's, or 0]
    #[cfg_attr(feature = "cli", arg(short = 's', long))]
    pub seed: Option<u64>,
}

impl<P: Into<PathBuf>> From<P> for PlanInput {
    fn from(plan: P) -> Self {
        Self { plan: plan.into(), ..Self::default() }
    }
}

/// A stored plan with its instance.
#[derive(Debug)]
pub(crate) struct StoredPlan {
    pub(crate) loaded: NamedInstance,
    /// It has no steps if there are journeys.
    pub(crate) recording: Recording,
    /// Exactly if the instance's agents come and go.
    pub(crate) journeys: Option<Journeys>,
    /// Only in a lifelong plan.
    pub(crate) goals: Option<GoalLog>,
    /// In rising order.
    pub(crate) jumps: Vec<Jump>,
    pub(crate) run: RunInfo,
    /// No file gave the goals, so they are where the paths end.
    pub(crate) goals_assumed: bool,
}

impl StoredPlan {
    pub(crate) fn new(loaded: NamedInstance, recording: Recording, goals: Option<GoalLog>, run: RunInfo) -> Self {
        Self { loaded, recording, journeys: None, goals, jumps: Vec::new(), run, goals_assumed: false }
    }

    /// If all agents are on the map throughout, their journeys become an ordinary recording.
    pub(crate) fn of_journeys(loaded: NamedInstance, journeys: Journeys, run: RunInfo) -> Result<Self> {
        let (recording, journeys) = match loaded.instance.comes_and_goes() {
            true => (Recording::new(journeys.each.len()), Some(journeys)),
            false => (journeys.to_recording()?, None),
        };
        Ok(Self { journeys, ..Self::new(loaded, recording, None, run) })
    }

    /// To be called when the plan has been given an instance that may have other conditions.
    fn fit_to_its_instance(&mut self) -> Result<()> {
        match (&self.journeys, self.loaded.instance.comes_and_goes()) {
            (None, true) if self.goals.is_none() => {
                let recording = std::mem::replace(&mut self.recording, Recording::new(self.loaded.instance.agents()));
                Journeys::of(&recording).map(|journeys| self.journeys = Some(journeys))
            }
            (None, true) => Err(Error::input("the agents of a lifelong plan cannot have departures, or vanish")),
            (Some(_), false) => Err(Error::input("the plan's agents come and go, but its tasks have no `depart`")),
            _ => Ok(()),
        }
    }

    pub(crate) fn steps(&self) -> usize {
        self.journeys.as_ref().map_or(self.recording.steps(), |journeys| journeys.steps as usize)
    }

    /// Calls `visit` with each agent that enters, the time of that, and its moves up to the last that is no wait.
    pub(crate) fn each_journey(&self, mut visit: impl FnMut(usize, u32, &[Move])) -> Result<()> {
        each_journey(&self.recording, self.journeys.as_ref(), |agent, entered, moves| {
            visit(agent, entered, moves);
            Ok(())
        })
    }

    pub(crate) fn audit(&self) -> Result<AuditReport> {
        let (instance, recording) = (&self.loaded.instance, &self.recording);
        if let Some(journeys) = &self.journeys {
            return Ok(audit_journeys(instance, journeys, &self.jumps));
        }
        let report = audit_with_jumps(instance, recording, &self.jumps)?;
        let Some(goals) = &self.goals else { return Ok(report) };
        goals.recount(instance, recording, |_, _| {}).map(|counter| report.as_lifelong(&counter))
    }

    /// Exchanges up and down if that brings more agents to their goals, or as many without a violation.
    fn turn_upright(&mut self) -> Result<()> {
        let merit = |plan: &Self| plan.audit().map(|report| (report.at_goal, report.valid));
        let (as_stated, flipped) = (merit(self)?, tracker::flipped(&self.recording)?);
        let stated = std::mem::replace(&mut self.recording, flipped);
        if merit(self)? <= as_stated {
            self.recording = stated;
        }
        Ok(())
    }
}

enum PlanFile {
    Whole(Box<StoredPlan>),
    Paths(Contents),
}

/// A file's paths, in the agents' order or still to be put in it.
enum Contents {
    Ordered(Box<Traces>),
    Labelled(Vec<(String, traces::AgentTrace)>),
}

/// Tells the format by the file's extension and first line. Whatever fits no other is tried as a table.
fn read_text(mut text: Text, input: &InputOptions, extras: &mut Extras) -> Result<Contents> {
    // The first row of positions can be as long as any.
    text.allow_lines_of(lacam::LINE_BYTES);
    let first: String = text.peek()?.chars().take(100).flat_map(char::to_lowercase).collect();
    let extension = extension(text.path());
    let is_table = ["csv", "tsv"].contains(&extension.as_str()) || first.starts_with("sep=");
    let traces = if extension == "paths" || !is_table && first.starts_with("agent ") && first.contains(':') {
        paths::read(text)?
    } else if !is_table && looks_like_yaml(text.path(), &first) {
        return schedule::read(text, extras).map(Contents::Labelled);
    } else if !is_table && (first.contains('=') || first.starts_with("0:")) {
        lacam::read(text)?
    } else {
        let marks = [&sheet::COLUMNS.concat()[..], &tracker::MARKS].concat();
        let path = text.path().to_owned();
        let table = Table::open(text, &marks, "agent,t,x,y,z", ROW_BYTES).map_err(|error| match error.hint() {
            Some(_) if !is_table => Error::input("this is not a plan in a known format").in_file(&path).with_hint(
                "plans are .gplan, .npy, .txt, .paths, .csv, .yaml, the League's .json or a tracker's table; a map goes after -m",
            ),
            _ => error,
        })?;
        if table.column(&tracker::PLAN)?.is_none() || table.column(sheet::COLUMNS[2])?.is_some() {
            return sheet::read(table, extras).map(Contents::Labelled);
        }
        let [map, scenario] = [&input.map, &input.scenario].map(|path| path.as_deref().map(file_name));
        tracker::read(table, &tracker::WantedRow { agents: input.agents, map, scenario })?
    };
    Ok(Contents::Ordered(Box::new(traces)))
}

/// Orders paths by the instance's names, or else by the numbers in their labels, or else as they come.
fn order(labelled: Vec<(String, traces::AgentTrace)>, names: &[String], file: &Path) -> Result<Traces> {
    let by_name: HashMap<&str, usize> = names.iter().map(String::as_str).zip(0..).collect();
    let number = |label: &str| natural(label.trim_start_matches("agent")).ok().map(|number| number as usize);
    let ranks = |rank: &dyn Fn(&str) -> Option<usize>| {
        labelled.iter().map(|(label, _)| rank(label)).collect::<Option<Vec<_>>>()
    };
    // We write an agent's number in a table even if it has a name, and names can be numbers too.
    let numbered = ranks(&number).filter(|numbers| numbers.iter().all(|&number| number < labelled.len()));
    let named = ranks(&|label| by_name.get(label).copied());
    let by_own_name =
        labelled.iter().map(|(_, path)| by_name.get(path.name.as_deref()?).copied()).collect::<Option<Vec<_>>>();
    let is_table = !["yaml", "yml", "json"].contains(&extension(file).as_str());
    let ranks = match if is_table { by_own_name.or(numbered).or(named) } else { named }.or_else(|| ranks(&number)) {
        Some(ranks) => ranks,
        None => match labelled.iter().find(|(label, _)| !names.is_empty() && !by_name.contains_key(label.as_str())) {
            Some((label, _)) => {
                return Err(Error::input(format!("the instance has no agent {}", quote(label))).in_file(file));
            }
            None => (0..labelled.len()).collect(),
        },
    };
    let mut ranked: Vec<_> = ranks.into_iter().zip(labelled).collect();
    ranked.sort_by_key(|&(rank, _)| rank);
    traces::join(&ranked.into_iter().map(|(_, (_, path))| path).collect::<Vec<_>>(), file)
}

impl PlanInput {
    pub(crate) fn open(&self) -> Result<StoredPlan> {
        InputOptions {
            map: self.input.map.clone().or(self.input.scene.is_none().then(|| self.plan.clone())),
            ..self.input.clone()
        }
        .check()?;
        let mut extras = Extras::new(&self.input.choice.ignore);
        let mut plan = match read_as(Role::Plan, &self.plan, |source| self.read(source, &mut extras))? {
            PlanFile::Whole(plan) => self.with_flags(*plan),
            PlanFile::Paths(Contents::Labelled(paths))
                if self.input.vanish || paths.iter().any(|(_, path)| path.entered > 0) =>
            {
                self.with_entries(paths)
            }
            PlanFile::Paths(contents) => self.with_instance(contents),
        }?;
        plan.fit_to_its_instance().map_err(|error| error.in_file(&self.plan))?;
        plan.loaded.notes.ignored_keys.extend(extras.passed);
        Ok(plan)
    }

    fn read(&self, source: Source, extras: &mut Extras) -> Result<PlanFile> {
        let contents = if source.head().starts_with(gplan::SIGNATURE) {
            return Ok(PlanFile::Whole(Box::new(gplan::read(source)?)));
        } else if source.head().starts_with(npy::MAGIC) {
            Contents::Ordered(Box::new(array::read(source)?))
        } else if planviz::is_plan(&source.text_head()) {
            Contents::Ordered(Box::new(planviz::read(source)?))
        } else {
            read_text(Text::new(source)?, &self.input, extras)?
        };
        match contents {
            Contents::Labelled(paths) if paths.is_empty() => Err(self.error("the file holds no paths")),
            contents => Ok(PlanFile::Paths(contents)),
        }
    }

    /// The map that a plan names: beside the plan, or else at that path from the plan's folder.
    fn find_map(&self, stated: Option<&str>) -> Result<PathBuf> {
        let unknown =
            || self.error("this format does not hold its map").with_hint("give -m MAP and -i SCEN, or --scene NAME");
        let stated = stated.filter(|name| !name.is_empty()).ok_or_else(unknown)?;
        let mut places = vec![self.plan.with_file_name(stated.rsplit(['/', '\\']).next().unwrap_or_default())];
        places.push(self.plan.with_file_name("").join(stated));
        places.dedup();
        places.iter().find(|map| map.is_file()).cloned().ok_or_else(|| {
            if Scene::ALL.iter().any(|scene| scene.to_string() == stated) {
                return self.error("the plan is for a generated scene").with_hint(format!("give --scene {stated}"));
            }
            let tried: Vec<String> = places.iter().map(|place| format!("{place:?}")).collect();
            self.error(format!("its map was looked for as {}, and is not there", tried.join(" and ")))
                .with_hint("give the map with -m")
        })
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::input(cause).in_file(&self.plan)
    }

    /// The instance flags for a plan of so many agents.
    fn input_for(&self, agents: usize) -> Result<InputOptions> {
        match self.input.agents {
            Some(asked) if asked != agents => {
                Err(self.error(format!("the plan has {agents} agents, but -N is {asked}")))
            }
            _ => Ok(InputOptions { agents: Some(agents), ..self.input.clone() }),
        }
    }

    /// Holds a `.gplan` to whatever map, tasks and moves the flags name in place of its own.
    fn with_flags(&self, mut plan: StoredPlan) -> Result<StoredPlan> {
        let own = plan.loaded.instance.clone();
        let mut input = self.input_for(own.agents())?;
        if input.scenario.is_some() {
            input.map.get_or_insert_with(|| self.plan.clone());
        }
        if input.map.is_some() || input.scene.is_some() {
            let (seed, frame) = (self.seed.unwrap_or(plan.run.seed), plan.loaded.frame);
            plan.loaded = input.load_or(seed, Some(own.conditions()), |_, _| Ok(own.tasks().to_vec()))?;
            plan.loaded.sources.push(self.plan.clone());
            plan.loaded.frame = plan.loaded.frame.or(frame);
            plan.jumps = wrong_starts(&plan.loaded.instance, own.tasks().iter().map(|task| task.start));
            if let Some(journeys) = &plan.journeys {
                plan.jumps.retain_mut(|jump| {
                    journeys.each[jump.agent as usize].entered.map(|time| jump.time = time).is_some()
                });
                plan.jumps.sort_unstable();
            }
        } else {
            plan.loaded.frame = input.choice.frame(own.grid().size())?.or(plan.loaded.frame);
            input.add_conditions(&mut plan.loaded, own.conditions().clone())?;
        }
        let instance = &plan.loaded.instance;
        let moves = input.moves.model(instance.grid(), Some(own.moves()), None)?;
        plan.loaded.instance = instance.with_moves(moves);
        Ok(plan)
    }

    /// Pairs the paths of a format that holds no map with the instance that the flags, or else the file, name.
    fn with_instance(&self, mut contents: Contents) -> Result<StoredPlan> {
        // 1. Complete the flags from what the file states. A map that it names is looked for beside it.
        let (mut input, stated_seed) = match &contents {
            Contents::Labelled(paths) => (self.input_for(paths.len())?, None),
            Contents::Ordered(traces) => (self.input_for(traces.recording.agents())?, traces.stated.seed),
        };
        let stated = if let Contents::Ordered(traces) = &contents { Some(&traces.stated) } else { None };
        input.moves.count = input.moves.count.or(stated.filter(|stated| stated.has_four_moves).map(|_| 4));
        if input.map.is_none() && input.scene.is_none() {
            input.map = Some(self.find_map(stated.and_then(|stated| stated.map_file.as_deref()))?);
        }

        // 2. Load the instance. If no file gives the tasks, they come from the plan, or for bare moves from the seed.
        let seed = self.seed.or(stated_seed).unwrap_or(0);
        let mut goals_assumed = false;
        let mut loaded = input.load_or(seed, None, |map, _| {
            let traces = self.put_in_order(&mut contents, &[])?;
            if traces.starts.is_empty() {
                let unknown = || {
                    self.error("this format holds only moves").with_hint("give -i SCEN, or -s SEED for random tasks")
                };
                return map.random_tasks(traces.recording.agents(), self.seed.ok_or_else(unknown)?);
            }
            goals_assumed = traces.stated.goals.is_empty();
            let goals = if goals_assumed { &traces.ends } else { &traces.stated.goals };
            let tasks: Vec<_> = traces.starts.iter().zip(goals).map(|(&start, &goal)| Task { start, goal }).collect();
            let Some(TaskFault { agent, twin, cause }) = TaskFault::find(&map.grid, &tasks, [false; 2]) else {
                return Ok(tasks);
            };
            let twin = twin.map(|twin| format!(" agent {twin}")).unwrap_or_default();
            Err(self
                .error(format!("agent {agent}: {cause}{twin}"))
                .with_hint("give the plan's own map with -m, and its tasks with -i"))
        })?;
        loaded.sources.push(self.plan.clone());

        // 3. Match the paths to the agents. One that begins elsewhere than its task is left for the audit to count.
        let traces = self.put_in_order(&mut contents, &loaded.agent_names)?;
        let Traces { recording, mut jumps, starts, stated, .. } =
            std::mem::replace(traces, Traces::of_moves(Recording::new(1)));
        jumps.extend(wrong_starts(&loaded.instance, starts.into_iter()));
        jumps.sort_unstable();
        let mut run = RunInfo { milliseconds: stated.milliseconds, ..RunInfo::unknown(&loaded.instance, seed) };
        run.soc_lower_bound = stated.soc_lower_bound.unwrap_or(run.soc_lower_bound);
        run.makespan_lower_bound = stated.makespan_lower_bound.unwrap_or(run.makespan_lower_bound);
        if loaded.agent_names.is_empty() && stated.names.len() == recording.agents() && are_usable(&stated.names) {
            loaded.agent_names = stated.names;
        }
        loaded.notes.remarks.extend(stated.remarks);
        let mut plan = StoredPlan { loaded, recording, journeys: None, goals: None, jumps, run, goals_assumed };
        if stated.may_be_upside_down {
            plan.turn_upright()?;
        }
        Ok(plan)
    }

    /// Pairs paths that may begin late with their instance. An agent without a path has not entered.
    fn with_entries(&self, paths: Vec<(String, traces::AgentTrace)>) -> Result<StoredPlan> {
        let refusal = || match paths.iter().find(|(_, path)| path.entered > 0) {
            Some((label, path)) => self
                .error(format!("agent {}: a path must begin at t = 0, not {}", quote(label), path.entered))
                .with_hint("if agents come and go, give -m MAP and their tasks with -i, which need a column `depart`"),
            None => self.error("--vanish needs the tasks").with_hint("give -m MAP and -i SCEN, or --scene NAME"),
        };
        if self.input.map.is_none() && self.input.scene.is_none() {
            return Err(refusal());
        }
        let mut loaded = self.input.load_or(self.seed.unwrap_or(0), None, |_, _| Err(refusal()))?;
        if !loaded.instance.comes_and_goes() {
            return Err(refusal());
        }
        let by_name: HashMap<&str, usize> = loaded.agent_names.iter().map(String::as_str).zip(0..).collect();
        let (tasks, mut jumps) = (loaded.instance.tasks(), Vec::new());
        let mut journeys = Journeys { each: vec![Journey::default(); tasks.len()], steps: 0 };
        for (label, path) in paths {
            // We write an agent's number in a table even if it has a name, and then that name beside it.
            let number = || natural(label.trim_start_matches("agent")).ok().map(|number| number as usize);
            let agent = by_name.get(path.name.as_ref().unwrap_or(&label).as_str()).copied().or_else(number);
            let agent =
                agent.filter(|&agent| journeys.each.get(agent).is_some_and(|journey| journey.entered.is_none()));
            let agent = agent.ok_or_else(|| {
                self.error(format!("the instance has no agent {}, or it has two paths", quote(&label)))
            })?;
            journeys.steps = journeys.steps.max(path.next_time() as u32 - 1);
            journeys.each[agent] = path.into_journey(agent as u32, tasks[agent].start, &mut jumps);
        }
        jumps.sort_unstable();
        loaded.sources.push(self.plan.clone());
        let run = RunInfo::unknown(&loaded.instance, self.seed.unwrap_or(0));
        Ok(StoredPlan { jumps, ..StoredPlan::of_journeys(loaded, journeys, run)? })
    }

    /// Puts the paths in order, if that is still to do.
    fn put_in_order<'a>(&self, contents: &'a mut Contents, names: &[String]) -> Result<&'a mut Traces> {
        match contents {
            Contents::Ordered(traces) => Ok(traces),
            Contents::Labelled(paths) => {
                *contents = Contents::Ordered(Box::new(order(std::mem::take(paths), names, &self.plan)?));
                self.put_in_order(contents, names)
            }
        }
    }
}

fn wrong_starts(instance: &Instance, starts: impl Iterator<Item = crate::Point>) -> Vec<Jump> {
    let wrong = (0..).zip(starts.zip(instance.tasks())).filter(|(_, (start, task))| *start != task.start);
    wrong.map(|(agent, (to, _))| Jump { time: 0, agent, to }).collect()
}
