//! libMultiRobotPlanning's output: `schedule: {NAME: [{x, y, t}]}`.

use std::collections::HashSet;
use std::io::{self, Write};

use super::traces::{AgentTrace, Allowance};
use super::{Written, rounded};
use crate::Result;
use crate::formats::extras::Extras;
use crate::formats::text::{Text, natural, push_number, quote, signed_coordinate};
use crate::formats::yaml::Yaml;

/// In double quotes, so that no name turns into a number, a boolean or more YAML.
fn quoted(name: &str) -> String {
    let escape = |symbol: char| match symbol {
        '"' | '\\' => format!("\\{symbol}"),
        '\0'..' ' | '\u{7F}'..='\u{A0}' | '\u{2028}' | '\u{2029}' | '\u{FEFF}' | '\u{FFFE}' | '\u{FFFF}' => {
            format!("\\u{:04X}", u32::from(symbol))
        }
        _ => symbol.into(),
    };
    format!("\"{}\"", name.chars().map(escape).collect::<String>())
}

pub(in crate::formats) fn write(out: &mut dyn Write, plan: &Written) -> io::Result<()> {
    writeln!(
        out,
        "statistics:\n  cost: {}\n  makespan: {}\nschedule:",
        rounded(plan.report.soc),
        plan.report.makespan
    )?;
    let axes = if plan.loaded.instance.grid().is_3d() { 3 } else { 2 };
    plan.each_path(out, |text, agent, entered, points| {
        let name = plan.loaded.agent_names.get(agent).map_or_else(|| format!("agent{agent}"), |name| quoted(name));
        text.extend(format!("  {name}:\n").bytes());
        for (time, point) in (entered..).zip(points) {
            for (label, &value) in
                [b"    - x: ", b"      y: ", b"      z: "].iter().zip(&point[..axes]).chain([(&b"      t: ", &time)])
            {
                text.extend(*label);
                push_number(text, value);
                text.push(b'\n');
            }
        }
    })
}

/// Each agent's name and path.
pub(super) fn read(text: Text, extras: &mut Extras) -> Result<Vec<(String, AgentTrace)>> {
    const KEYS: [&str; 4] = ["x", "y", "z", "t"];
    let mut yaml = Yaml::new(text)?;
    let (mut paths, mut names, mut allowance) = (Vec::new(), HashSet::new(), Allowance::default());
    yaml.fields(&["schedule"], |yaml, _| {
        yaml.entries(|yaml, name| {
            if !names.insert(name.clone()) {
                return Err(yaml.error(format!("the agent {} has two paths", quote(&name))));
            }
            let mut path = AgentTrace::default();
            yaml.list(|yaml| {
                let (line, mut values) = (yaml.line(), [None; 4]);
                yaml.entries(|yaml, key| {
                    let Some(index) = KEYS.iter().position(|known| known.eq_ignore_ascii_case(&key)) else {
                        return extras.pass_yaml(yaml, &key);
                    };
                    let value = yaml.number(if KEYS[index] == "t" { natural } else { signed_coordinate })?;
                    values[index]
                        .replace(value)
                        .map_or(Ok(()), |_| Err(yaml.error(format!("{} is given twice", quote(&key)))))
                })?;
                let [Some(x), Some(y), z, Some(time)] = values else {
                    return Err(yaml.error_at(line, "a position needs `x`, `y` and `t`"));
                };
                path.visit_at(time, [x, y, z.unwrap_or(0)], &mut allowance, yaml.bytes_read())
                    .map_err(|cause| yaml.error_at(line, cause))
            })?;
            if path.next_time() == 0 {
                return Err(yaml.error(format!("the agent {} has no path", quote(&name))));
            }
            paths.push((name, path));
            Ok(())
        })
    })?;
    yaml.finish().map(|()| paths)
}
