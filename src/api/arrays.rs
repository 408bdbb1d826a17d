//! Instances and plans from arrays, for callers such as Python that know a point by its indices.

use crate::formats::{ARRAY_LEGEND, Misreading, ObstacleValue, RunInfo, StoredPlan};
use crate::plan::{GoalLog, Journey, Journeys, Jump, NewGoal, Recording};
use crate::world::{Agent, Move, Notation};
use crate::{ABSENT, Conditions, Error, Grid, Instance, MoveChoice, NamedInstance, Plan, Point, Result, Task};

/// Refuses the values of an array that is to be a map, if they are not those of free and blocked cells.
pub fn check_map_values(values: &[f64]) -> Result<()> {
    let mut obstacle = ObstacleValue::default();
    values.iter().try_for_each(|&value| obstacle.blocks(value).map(drop))
}

impl NamedInstance {
    /// From an array with a layer axis or without. Messages write its points as indices, with the column last.
    pub fn from_array(
        mut grid: Grid,
        has_layers: bool,
        tasks: Vec<Task>,
        asked: MoveChoice,
        conditions: Conditions,
    ) -> Result<Self> {
        let moves = asked.model(&grid, None, None)?;
        grid.notation = Notation::Indices(if has_layers || grid.is_3d() { 3 } else { 2 });
        let hint = Misreading::find(&grid, &tasks).map(|mistake| match mistake {
            Misreading::Inverted => format!("every start and goal is on an obstacle: {ARRAY_LEGEND}"),
            Misreading::Reversed => "every point fits with its indices reversed; the column comes last".into(),
            Misreading::CountedFromOne => "every point fits with 1 taken from each index; they count from 0".into(),
            Misreading::UpsideDown => "every point fits with its row counted from the bottom".into(),
        });
        let instance = Instance::with_conditions(grid, tasks, moves, conditions)
            .map_err(|error| hint.into_iter().fold(error, Error::with_hint))?;
        Ok(Self { asked, ..Self::unnamed(instance, "array".into()) })
    }

    /// Has later messages write points as array indices.
    pub fn show_indices(&mut self) {
        self.instance.set_notation(Notation::Indices(if self.instance.grid().is_3d() { 3 } else { 2 }));
    }
}

/// The changes in goals that are given by time and agent.
fn goal_log(loaded: &mut NamedInstance, goals: &[Point]) -> Result<GoalLog> {
    let (instance, agents) = (&loaded.instance, loaded.instance.agents());
    if let Some(index) = goals.iter().position(|&goal| !instance.grid().is_free(goal)) {
        let (time, agent, goal) = (index / agents, index % agents, instance.grid().show(goals[index]));
        return Err(Error::input(format!("step {time}: the goal {goal} of agent {agent} is not a free cell")));
    }
    let mut log = GoalLog::new(agents);
    for (index, (_, &goal)) in goals.iter().zip(&goals[agents..]).enumerate().filter(|(_, (old, new))| old != new) {
        log.push(NewGoal { step: (index / agents + 1) as u32, agent: Agent::new(index % agents), goal })?;
    }
    loaded.instance =
        instance.with_tasks(instance.tasks().iter().zip(goals).map(|(task, &goal)| Task { goal, ..*task }).collect());
    Ok(log)
}

/// The journeys and jumps in places that are given by time and agent.
fn journeys_of(instance: &Instance, places: &[Point]) -> Result<(Journeys, Vec<Jump>)> {
    let (agents, mut jumps) = (instance.agents(), Vec::new());
    let mut journeys = Journeys { each: vec![Journey::default(); agents], steps: (places.len() / agents - 1) as u32 };
    for (agent, (task, journey)) in (0..).zip(instance.tasks().iter().zip(&mut journeys.each)) {
        let mut before = ABSENT;
        for (time, &to) in (0..).zip(places[agent as usize..].iter().step_by(agents)) {
            match (std::mem::replace(&mut before, to), to) {
                (ABSENT, ABSENT) => {}
                (from, ABSENT) if instance.vanishes() && from == task.goal => {}
                (ABSENT, _) if journey.entered.is_none() => {
                    journey.entered = Some(time);
                    jumps.extend((to != task.start).then_some(Jump { time, agent, to }));
                }
                (ABSENT, _) | (_, ABSENT) => {
                    return Err(Error::input(format!(
                        "step {time}: agent {agent} may enter once, and vanish only on its goal"
                    )));
                }
                (from, _) => Move::between(from, to)
                    .map_or_else(|| jumps.push(Jump { time, agent, to }), |step| journey.push(time - 1, step)),
            }
        }
    }
    jumps.sort_unstable();
    Ok((journeys, jumps))
}

impl Plan {
    /// Anybody's plan, valid or not. `places` are by time and agent, and so are `goals`, which make it a lifelong one.
    /// Where agents come and go, one that is not on the map is at [`ABSENT`].
    pub fn from_positions(named: &NamedInstance, places: &[Point], goals: Option<&[Point]>) -> Result<Self> {
        let (mut loaded, agents) = (named.clone(), named.instance.agents());
        if places.is_empty()
            || !places.len().is_multiple_of(agents)
            || goals.is_some_and(|goals| goals.len() != places.len())
        {
            return Err(Error::input(format!(
                "positions and goals need a point for each of {agents} agents at each time"
            )));
        }
        if loaded.instance.comes_and_goes() {
            if goals.is_some() {
                return Err(Error::input("the agents of a lifelong plan cannot have departures, or vanish"));
            }
            let ((journeys, jumps), run) =
                (journeys_of(&loaded.instance, places)?, RunInfo::unknown(&loaded.instance, 0));
            return Ok(Self::new(StoredPlan { jumps, ..StoredPlan::of_journeys(loaded, journeys, run)? }, None));
        }
        let (mut recording, mut jumps) = (Recording::new(agents), Vec::new());
        let starts = Vec::from_iter(loaded.instance.tasks().iter().map(|task| task.start));
        for (time, (before, now)) in
            (0..).zip([&starts[..]].into_iter().chain(places.chunks(agents)).zip(places.chunks(agents)))
        {
            let step = |(agent, (&from, &to))| {
                let step = Move::between(from, to).filter(|&step| time > 0 || step == Move::WAIT);
                jumps.extend(step.is_none().then_some(Jump { time, agent, to }));
                step.unwrap_or(Move::WAIT)
            };
            let moves = Vec::from_iter((0..).zip(before.iter().zip(now)).map(step));
            if time > 0 {
                recording.push(&moves)?;
            }
        }
        let goals = goals.map(|goals| goal_log(&mut loaded, goals)).transpose()?;
        let run = if goals.is_some() { RunInfo::default() } else { RunInfo::unknown(&loaded.instance, 0) };
        Ok(Self::new(StoredPlan { jumps, ..StoredPlan::new(loaded, recording, goals, run) }, None))
    }

    /// As [`NamedInstance::show_indices`], for the words of the first audit.
    pub fn show_indices(&mut self) {
        self.stored.loaded.show_indices();
    }
}
