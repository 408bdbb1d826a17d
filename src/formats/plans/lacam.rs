//! lacam's result file: `key=value` lines, then the positions of all agents, a line for each step.

use std::io::{self, Write};

use super::traces::{Stated, Traces, move_or_jump};
use super::{Written, rounded};
use crate::formats::text::{Text, natural, one_line, push_numbers, quote, signed_coordinate};
use crate::plan::{Jump, Recording};
use crate::{Point, Result};

/// Room for the positions of a million agents, before the file has said how many there are.
pub(super) const LINE_BYTES: usize = 24 << 20;
const BYTES_AN_AGENT: usize = 24;
/// What mapf-visualizer takes after x and y. An agent that only turns stays on its cell, which counts as a wait.
const HEADINGS: [&str; 5] = ["X_PLUS", "X_MINUS", "Y_PLUS", "Y_MINUS", "NONE"];

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    let Written { loaded, recording, report, run, .. } = plan;
    let (tasks, axes) = (loaded.instance.tasks(), if loaded.instance.grid().is_3d() { 3 } else { 2 });
    let bound = rounded(run.soc_lower_bound);
    writeln!(out, "agents={}\nmap_file={}\nsolver=guardpibt", report.agents, one_line(&loaded.map_name))?;
    writeln!(out, "solved={}\nsoc={}\nsoc_lb={bound}", u8::from(report.solved), rounded(report.soc))?;
    writeln!(out, "makespan={}\nmakespan_lb={}", report.makespan, run.makespan_lower_bound)?;
    writeln!(out, "sum_of_loss={}\nsum_of_loss_lb={bound}", rounded(report.sum_of_loss))?;
    writeln!(out, "comp_time={}\nseed={}", run.milliseconds.round(), run.seed)?;
    let mut line = Vec::new();
    let mut write_row = |label: std::fmt::Arguments, points: &[Point]| {
        line.clear();
        line.write_fmt(label)?;
        for point in points {
            line.push(b'(');
            push_numbers(&mut line, &point[..axes]);
            line.extend(b"),");
        }
        line.push(b'\n');
        out.write_all(&line)
    };
    let (mut places, goals): (Vec<Point>, Vec<Point>) = tasks.iter().map(|task| (task.start, task.goal)).unzip();
    write_row(format_args!("starts="), &places)?;
    // This format has one goal for each agent, so those of a lifelong plan are where its paths end.
    write_row(format_args!("goals="), if report.lifelong.is_some() { &report.ends } else { &goals })?;
    write_row(format_args!("solution=\n0:"), &places)?;
    recording.try_replay(|step, moves| {
        places.iter_mut().zip(moves).for_each(|(place, step)| *place = step.apply(*place));
        write_row(format_args!("{}:", step + 1), &places)
    })
}

/// Calls `visit` with each `(x,y)`, `(x,y,z)` or `(x,y,HEADING)`. Only `joints` and spaces may stand between them.
pub(super) fn each_point(mut rest: &str, joints: &[char], mut visit: impl FnMut(Point)) -> Result<(), String> {
    loop {
        rest = rest
            .trim_start_matches(|symbol: char| symbol != '(' && (joints.contains(&symbol) || symbol.is_whitespace()));
        if rest.is_empty() {
            return Ok(());
        }
        let wrong = || format!("expected a position such as (3,4), found {}", quote(rest));
        let inside = rest.strip_prefix('(').ok_or_else(wrong)?;
        let (mut point, mut axis, mut word) = ([0; 3], 0, 0);
        // The added `(` makes a position that is never closed an error. `word` is where the current number begins.
        for (end, symbol) in inside.bytes().enumerate().chain([(inside.len(), b'(')]) {
            if symbol == b')' && axis == 2 && HEADINGS.contains(&inside[word..end].trim()) {
                word = end + 1;
            } else if symbol == b',' || symbol == b')' {
                *point.get_mut(axis).ok_or_else(wrong)? = signed_coordinate(&inside[word..end])?;
                (axis, word) = (axis + 1, end + 1);
            }
            match symbol {
                b')' if axis > 1 => break,
                b')' | b'(' => return Err(wrong()),
                _ => {}
            }
        }
        visit(point);
        rest = &inside[word..];
    }
}

fn points(text: &Text, row: &str, points: &mut Vec<Point>) -> Result<()> {
    points.clear();
    each_point(row, &[','], |point| points.push(point)).map_err(|cause| text.error(cause))
}

/// Reads up to `solution=`, and gives the number of agents too if it is stated.
fn read_header(text: &mut Text) -> Result<(Stated, Option<usize>)> {
    let (mut stated, mut agents) = (Stated::default(), None);
    // mapf-visualizer also takes the rows alone.
    if text.peek()?.starts_with("0:") {
        return Ok((stated, agents));
    }
    while text.advance()? {
        let Some((key, value)) = text.line().split_once('=') else {
            return Err(text.error(format!("expected `key=value` or `solution=`, found {}", quote(text.line()))));
        };
        let value = value.trim();
        match key.trim().to_lowercase().as_str() {
            "solution" => return Ok((stated, agents)),
            "goals" => points(text, value, &mut stated.goals)?,
            "map_file" => stated.map_file = Some(value.into()),
            "seed" => stated.seed = value.parse().ok(),
            "soc_lb" => stated.soc_lower_bound = value.parse().ok().filter(|bound: &f64| bound.is_finite()),
            "makespan_lb" => stated.makespan_lower_bound = value.parse().ok(),
            "comp_time" => stated.milliseconds = value.parse().unwrap_or(0.0),
            "agents" => {
                let count = natural(value).map_err(|cause| text.error(cause))? as usize;
                agents = Some(count);
                text.allow_lines_of(LINE_BYTES.max(count * BYTES_AN_AGENT));
            }
            _ => {}
        }
    }
    Err(text.file_error("the file has no `solution=`").with_hint("lacam leaves the paths out when it is run with -l"))
}

pub(super) fn read(mut text: Text) -> Result<Traces> {
    text.allow_lines_of(LINE_BYTES);
    let (stated, mut agents) = read_header(&mut text)?;
    let mut read_row = |text: &mut Text, time: u32, row: &mut Vec<Point>| {
        if !text.advance()? {
            return Ok(false);
        }
        match text.line().split_once(':') {
            Some((label, rest)) if natural(label) == Ok(time) => points(text, rest, row)?,
            _ => return Err(text.error(format!("expected the row `{time}:`, found {}", quote(text.line())))),
        }
        match *agents.get_or_insert(row.len()) {
            0 => Err(text.error("the plan has no agents")),
            agents if agents == row.len() => Ok(true),
            agents => Err(text.error(format!("the row has {} positions for {agents} agents", row.len()))),
        }
    };
    let (mut places, mut next, mut moves, mut jumps) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    if !read_row(&mut text, 0, &mut places)? {
        return Err(text.file_error("the solution is empty: its solver found no plan"));
    }
    if !stated.goals.is_empty() && stated.goals.len() != places.len() {
        return Err(text.file_error(format!("there are {} goals for {} agents", stated.goals.len(), places.len())));
    }
    let (starts, mut recording) = (places.clone(), Recording::new(places.len()));
    while read_row(&mut text, recording.steps() as u32 + 1, &mut next)? {
        let time = recording.steps() as u32 + 1;
        moves.clear();
        for (agent, (&from, &to)) in (0..).zip(places.iter().zip(&next)) {
            moves.push(move_or_jump(from, Jump { time, agent, to }, &mut jumps));
        }
        recording.push(&moves)?;
        std::mem::swap(&mut places, &mut next);
    }
    Ok(Traces { recording, jumps, starts, ends: places, stated })
}
