//! The paths of MAPF-LNS2 and EECBS: `Agent 0:(row,col)->(row,col)->`, a line for each agent.

use std::io::{self, Write};

use super::Written;
use super::lacam::each_point;
use super::traces::{AgentTrace, Traces, join};
use crate::Result;
use crate::formats::text::{Text, natural, push_number, push_numbers, quote};

/// Room for a path of a million steps.
const LINE_BYTES: usize = 16 << 20;

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    plan.each_path(out, |line, agent, _, points| {
        line.extend(b"Agent ");
        push_number(line, agent as u32);
        line.push(b':');
        for &[x, y, _] in points {
            line.push(b'(');
            push_numbers(line, &[y, x]);
            line.extend(b")->");
        }
        line.push(b'\n');
    })
}

pub(super) fn read(mut text: Text) -> Result<Traces> {
    text.allow_lines_of(LINE_BYTES);
    let mut paths = Vec::new();
    while text.advance()? {
        let agent = paths.len() as u32;
        let is_next = |label: &str| label.to_lowercase().strip_prefix("agent").map(natural) == Some(Ok(agent));
        let Some((_, points)) = text.line().split_once(':').filter(|(label, _)| is_next(label)) else {
            return Err(text.error(format!("expected `Agent {agent}:`, found {}", quote(text.line()))));
        };
        let mut path = AgentTrace::default();
        each_point(points, &['-', '>'], |[row, column, z]| path.visit([column, row, z]))
            .map_err(|cause| text.error(cause))?;
        if path.next_time() == 0 {
            return Err(text.error(format!("agent {agent} has no path")));
        }
        paths.push(path);
    }
    join(&paths, text.path())
}
