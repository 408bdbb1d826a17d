//! The JSON of the League of Robot Runners, which its viewer PlanViz reads: a start and a line of letters for each agent.
//!
//! We write the layout of 2023, in which a task is one cell, and read that of 2024 too. Places are (row, column).

use std::collections::{HashMap, HashSet};
use std::io::{self, Write};

use serde::Deserialize;
use serde_json::{Value, json};

use super::Written;
use super::traces::{AgentTrace, Traces, join};
use crate::formats::text::{Source, cannot_read, quote};
use crate::world::Move;
use crate::{Error, Point, Result};

/// `U` leads to the next row, which is drawn lower. `T` is a wait for a planner that was late.
const LETTERS: [(&str, Move); 6] =
    [("U", Move(16)), ("D", Move(10)), ("L", Move(12)), ("R", Move(14)), ("W", Move::WAIT), ("T", Move::WAIT)];
/// Clockwise, with the move that goes forward.
const HEADINGS: [(&str, Move); 4] = [("E", Move(14)), ("S", Move(16)), ("W", Move(12)), ("N", Move(10))];

/// By agent, each goal with the step after which it was given.
fn goals_given(plan: &Written) -> Result<Vec<Vec<(usize, Point)>>> {
    let (tasks, busy) = (plan.loaded.instance.tasks(), plan.goals.map_or(usize::MAX, |log| log.busy));
    let first = |(agent, task): (usize, &crate::Task)| Vec::from_iter((agent < busy).then_some((0, task.goal)));
    let mut given: Vec<_> = tasks.iter().enumerate().map(first).collect();
    if let Some(log) = plan.goals {
        log.read(|goals| {
            for new in goals {
                let new = new?;
                given[new.agent.index()].push((new.step as usize, new.goal));
            }
            Ok::<_, Error>(())
        })?;
    }
    Ok(given)
}

/// Every path is as long as the plan. PlanViz cannot read an empty one.
fn write_paths(out: &mut dyn Write, plan: &Written, steps: usize) -> io::Result<()> {
    let mut line = Vec::new();
    plan.recording.replay_paths(|agent, moves| {
        line.clear();
        line.extend(if agent == 0 { &b"\""[..] } else { b",\n\"" });
        for step in moves.iter().copied().chain(std::iter::repeat(Move::WAIT)).take(steps) {
            let letter = LETTERS.iter().find(|&&(_, known)| known == step);
            line.extend(letter.ok_or_else(|| io::Error::other("the plan has a diagonal move"))?.0.bytes());
            line.push(b',');
        }
        line.pop();
        line.push(b'"');
        out.write_all(&line)
    })
}

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let (steps, given) = (plan.recording.steps(), goals_given(plan)?);
    let starts = plan.loaded.instance.tasks().iter().map(|task| json!([task.start[1], task.start[0], "N/A"]));
    writeln!(out, r#"{{"actionModel":"MAPF","version":"2023 LoRR","AllValid":"Yes","teamSize":{},"#, given.len())?;
    writeln!(out, r#""makespan":{},"sumOfCost":{},"errors":[],"#, steps.max(1), plan.report.soc.round())?;
    writeln!(out, r#""start":{},"#, Value::from_iter(starts))?;
    for key in ["actualPaths", "plannerPaths"] {
        write!(out, r#""{key}":["#)?;
        write_paths(out, plan, steps.max(1))?;
        writeln!(out, "],")?;
    }

    // Each goal is a task. A lifelong one is finished at the first arrival, and any other at the last.
    let (mut tasks, mut finished) = (0, 0);
    write!(out, r#""events":["#)?;
    plan.each_path(out, |line, agent, _, points| {
        let (last_move, mut events) = (points.len() - 1, Vec::new());
        for (index, &(since, goal)) in given[agent].iter().enumerate() {
            let until = given[agent].get(index + 1).map_or(steps, |&(next, _)| next);
            let mut times = if plan.goals.is_some() { since + 1..=until } else { last_move..=last_move };
            events.push(json!([tasks, since, "assigned"]));
            if let Some(time) = times.find(|&time| points[time.min(last_move)] == goal) {
                events.push(json!([tasks, time, "finished"]));
                finished += 1;
            }
            tasks += 1;
        }
        line.extend(format!("{}{}", if agent == 0 { "" } else { ",\n" }, Value::from(events)).bytes());
    })?;
    write!(out, "],\n\"numTaskFinished\":{finished},\n\"tasks\":[")?;
    for (task, (_, [x, y, _])) in given.iter().flatten().enumerate() {
        write!(out, "{}[{task},{y},{x}]", if task == 0 { "" } else { "," })?;
    }
    writeln!(out, "]}}")
}

/// Whether a file is JSON, other than libMultiRobotPlanning's schedule, which is read as YAML.
pub(super) fn is_plan(head: &str) -> bool {
    let opens_with_key = head.trim_start().strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"'));
    opens_with_key && (head.contains("\"actionModel\"") || !head.to_lowercase().contains("\"schedule\""))
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct LeaguePlan {
    action_model: String,
    team_size: Option<usize>,
    start: Vec<(i32, i32, String)>,
    actual_paths: Vec<String>,
    #[serde(default)]
    events: Vec<Value>,
    #[serde(default)]
    tasks: Vec<Value>,
}

fn point(row: i32, column: i32) -> Point {
    [column as u32, row as u32, 0]
}

/// A goal that an agent was given, or is said to have reached at some time.
struct GoalEvent {
    goal: Point,
    reached: Option<usize>,
}

impl LeaguePlan {
    /// By agent. An event that fits neither year's layout tells nothing.
    fn goal_events(&self) -> HashMap<usize, Vec<GoalEvent>> {
        let number = |value: &Value| usize::try_from(value.as_u64()?).ok();
        let tasks: HashMap<usize, &Value> =
            self.tasks.iter().filter_map(|task| Some((number(&task[0])?, task))).collect();
        let cell = |row: &Value, column: &Value| Some(point(row.as_i64()? as i32, column.as_i64()? as i32));
        // An agent has a list of [task, time, what], and a task is [number, row, column].
        let of_2023 = |event: &Value| {
            let task = tasks.get(&number(&event[0])?)?;
            Some(GoalEvent {
                goal: cell(&task[1], &task[2])?,
                reached: number(&event[1]).filter(|_| event[2] == "finished"),
            })
        };
        // An event is [time, agent, task, cells done], and a task is [number, time, [row, column, …]].
        let of_2024 = |event: &Value| {
            let (cells, done) =
                (&tasks.get(&number(&event[2])?)?[2], number(&event[3])?.checked_sub(1)?.checked_mul(2)?);
            Some((
                number(&event[1])?,
                GoalEvent { goal: cell(&cells[done], &cells[done + 1])?, reached: number(&event[0]) },
            ))
        };
        let mut events = HashMap::<usize, Vec<GoalEvent>>::new();
        for (index, entry) in self.events.iter().enumerate() {
            let own = entry.as_array().into_iter().flatten().filter_map(of_2023).map(|event| (index, event));
            own.chain(of_2024(entry)).for_each(|(agent, event)| events.entry(agent).or_default().push(event));
        }
        events
    }

    /// An agent's place at each time. A turn is a wait. `is_flipped` exchanges up and down.
    fn places(&self, agent: usize, is_flipped: bool) -> Result<Vec<Point>, String> {
        let ((row, column, heading), path) = (&self.start[agent], &self.actual_paths[agent]);
        let unknown = || format!("the heading {} is not N, E, S or W", quote(heading));
        let mut heading = match self.action_model.as_str() {
            "MAPF_T" => Some(HEADINGS.iter().position(|(name, _)| name == heading).ok_or_else(unknown)?),
            _ => None,
        };
        let mut places = vec![point(*row, *column)];
        for letter in path.split(',').map(str::trim).filter(|letter| !letter.is_empty()) {
            let step = match (&mut heading, letter) {
                (Some(heading), "F") => Some(HEADINGS[*heading].1),
                (Some(heading), "R" | "C") => {
                    *heading = (*heading + if letter == "R" { 1 } else { 3 }) % 4;
                    Some(Move::WAIT)
                }
                (Some(_), "U" | "D" | "L") => None,
                _ => LETTERS.iter().find(|&&(known, _)| known == letter).map(|&(_, step)| step),
            };
            let step = step.ok_or_else(|| format!("{} is not a move of {}", quote(letter), self.action_model))?;
            let step = if is_flipped && step.offset()[1] != 0 { step.reversed() } else { step };
            places.push(step.apply(places[places.len() - 1]));
        }
        Ok(places)
    }

    /// What makes the file as a whole unreadable.
    fn fault(&self) -> Option<String> {
        let (starts, paths) = (self.start.len(), self.actual_paths.len());
        let team = self.team_size.unwrap_or(starts);
        Some(if !["MAPF", "MAPF_T"].contains(&self.action_model.as_str()) {
            format!("the actionModel {} is neither MAPF nor MAPF_T", quote(&self.action_model))
        } else if starts < team || paths != team {
            format!("there are {starts} starts and {paths} actualPaths for a team of {team}")
        } else if self.actual_paths.iter().any(|path| path.starts_with('[')) {
            "its actualPaths count ticks, as the League's do from 2026, and robots between two cells cannot be audited"
                .into()
        } else {
            return None;
        })
    }
}

pub(super) fn read(source: Source) -> Result<Traces> {
    let path = source.path.clone();
    let refuse = |cause: String| Error::input(cause).in_file(&path);
    let plan: LeaguePlan = serde_json::from_reader(source.decoded()).map_err(|cause| match cause.is_io() {
        true => cannot_read(&path, cause.into()),
        false => refuse(format!("this is no plan in the JSON of the League of Robot Runners: {cause}")),
    })?;
    plan.fault().map_or(Ok(()), |cause| Err(refuse(cause)))?;

    // 1. The paths, and which of the arrivals that the file claims they bear out.
    let events = plan.goal_events();
    let events_of = |agent: usize| events.get(&agent).into_iter().flatten();
    let follow = |is_flipped: bool| {
        let (mut paths, mut claims) = (Vec::new(), Vec::new());
        for agent in 0..plan.actual_paths.len() {
            let places = plan.places(agent, is_flipped).map_err(|cause| refuse(format!("agent {agent}: {cause}")))?;
            let holds = |event: &GoalEvent| Some(places[event.reached?.min(places.len() - 1)] == event.goal);
            claims.extend(events_of(agent).filter_map(holds));
            let mut trace = AgentTrace::default();
            places.into_iter().for_each(|place| trace.visit(place));
            paths.push(trace);
        }
        Ok::<_, Error>((paths, claims))
    };
    let (mut paths, claims) = follow(false)?;
    // Some planners write `U` for the row above. Only their own claims can tell.
    let (mut true_claims, mut is_flipped) = (claims.iter().filter(|&&holds| holds).count(), false);
    if true_claims < claims.len() && plan.action_model == "MAPF" {
        let (flipped, their_claims) = follow(true)?;
        if their_claims.iter().all(|&holds| holds) {
            (paths, true_claims, is_flipped) = (flipped, claims.len(), true);
        }
    }
    let mut traces = join(&paths, &path)?;
    let stated = &mut traces.stated;
    stated.has_four_moves = true;
    stated.remarks.extend(
        is_flipped.then(|| "`U` is read as row − 1, unlike in PlanViz, as only that fits the file's events".into()),
    );
    stated.remarks.extend((plan.action_model == "MAPF_T").then(|| "a turn counts as a wait".into()));

    // 2. If every agent was given just one goal of its own, it must end there. Otherwise the plan is a lifelong one.
    let only_goal = |agent: usize| {
        let mut given = events_of(agent).filter(|event| event.reached.is_none());
        given.next().filter(|_| given.next().is_none()).map(|event| event.goal)
    };
    match (0..paths.len()).map(only_goal).collect::<Option<Vec<Point>>>() {
        Some(goals) if goals.iter().collect::<HashSet<_>>().len() == goals.len() => stated.goals = goals,
        _ if claims.is_empty() => {}
        _ => {
            let all = claims.len();
            stated
                .remarks
                .push(format!("the paths bear out {true_claims} of the {all} arrivals that the file reports"));
        }
    }
    Ok(traces)
}
