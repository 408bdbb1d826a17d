//! The YAML instances of libMultiRobotPlanning: a map and its agents in one file.

use std::collections::HashMap;

use super::show_size;
use super::task_list::{NAME_BYTES, TaskList};
use crate::formats::text::{Text, check_name, coordinate, error_at, natural, quote};
use crate::formats::yaml::Yaml;
use crate::{Error, Grid, Result, Task};

/// Two or three numbers; a missing third is `flat`.
fn triple(yaml: &mut Yaml, parse: fn(&str) -> Result<u32, String>, flat: u32) -> Result<[u32; 3]> {
    let (mut values, mut count) = ([flat; 3], 0);
    let wrong = |yaml: &Yaml| yaml.error("expected [x, y] or [x, y, z]");
    yaml.list(|yaml| {
        *values.get_mut(count).ok_or_else(|| wrong(yaml))? = yaml.number(parse)?;
        count += 1;
        Ok(())
    })?;
    if count < 2 { Err(wrong(yaml)) } else { Ok(values) }
}

fn read_agents(yaml: &mut Yaml, list: &mut TaskList) -> Result<()> {
    let mut lines = HashMap::new();
    yaml.list(|yaml| {
        let (line, mut name, mut start, mut goal) = (yaml.line(), format!("agent{}", lines.len()), None, None);
        yaml.fields(&["name", "start", "goal"], |yaml, key| {
            match key {
                "name" => name = yaml.scalar()?,
                "start" => start = Some(triple(yaml, coordinate, 0)?),
                _ => goal = Some(triple(yaml, coordinate, 0)?),
            }
            Ok(())
        })?;
        let refuse = |cause: &str| yaml.error_at(line, format!("the agent {} {cause}", quote(&name)));
        let (start, goal) = start.zip(goal).ok_or_else(|| refuse("needs a `start` and a `goal`"))?;
        check_name(&name).map_err(|cause| yaml.error_at(line, cause))?;
        if name.len() > NAME_BYTES {
            return Err(refuse(&format!("has a name of more than {NAME_BYTES} bytes")));
        }
        if let Some(earlier) = lines.insert(name.clone(), line) {
            return Err(refuse(&format!("has the name of the agent on line {earlier}")));
        }
        list.add(line, Task { start, goal }, Some(name));
        Ok(())
    })
}

/// Adds the agents to `list`, and gives the map if the file has one.
pub(in crate::formats) fn read(text: Text, list: &mut TaskList) -> Result<Option<Grid>> {
    let path = text.path().to_owned();
    let mut yaml = Yaml::new(text)?;
    let (mut has_map, mut size, mut obstacles) = (false, None, Vec::new());
    yaml.fields(&["map", "agents"], |yaml, key| {
        if key == "agents" {
            return read_agents(yaml, list);
        }
        has_map = true;
        yaml.entries(|yaml, key| match key.to_lowercase().as_str() {
            "dimensions" if size.is_none() => triple(yaml, natural, 1).map(|sides| size = Some(sides)),
            "obstacles" => {
                yaml.list(|yaml| triple(yaml, coordinate, 0).map(|point| obstacles.push((point, yaml.line()))))
            }
            // A misspelt `obstacles` must not pass for an empty map.
            _ => Err(yaml.error(format!("`map` holds `dimensions` once and `obstacles`, but not {}", quote(&key)))),
        })
    })?;
    yaml.finish()?;
    let Some(size) = size else {
        return if has_map { Err(Error::input("`map` has no `dimensions`").in_file(&path)) } else { Ok(None) };
    };
    let mut grid = Grid::new(size).map_err(|error| error.in_file(&path))?;
    for (point, line) in obstacles {
        if !grid.contains(point) {
            let shown = &point[..if grid.is_3d() || point[2] != 0 { 3 } else { 2 }];
            return Err(error_at(
                &path,
                line,
                format!("the obstacle {shown:?} is outside the map of {}", show_size(size)),
            ));
        }
        grid.set_blocked(point, true);
    }
    Ok(Some(grid))
}
