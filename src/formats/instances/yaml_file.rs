//! A YAML file with a map, tasks or both. Its top-level keys tell whose format it is.

use super::extras::pass_entry;
use super::task_list::TaskList;
use super::{MapChoice, MapFile, multi_robot, pogema, ros};
use crate::Result;
use crate::formats::text::Text;
use crate::formats::yaml::{NodeKind, Yaml};

/// Adds the agents to `list`, and gives the map if the file has one.
pub(in crate::formats) fn read(text: Text, choice: &MapChoice, list: &mut TaskList) -> Result<Option<MapFile>> {
    let path = text.path().to_owned();
    let mut yaml = Yaml::new(text)?;
    let (mut grid, mut has_agents) = (None, false);
    let (mut pictures, mut settings) = (pogema::Pictures::new(choice), ros::RosSettings::default());
    yaml.entries(|yaml, key| {
        let twice = |yaml: &Yaml| yaml.error(format!("`{key}` is given twice"));
        match (key.to_lowercase().as_str(), yaml.peek()?) {
            (_, NodeKind::Scalar(value)) if pogema::is_picture(&value) => pictures.read(yaml, &key),
            ("map", _) if grid.is_some() => Err(twice(yaml)),
            ("map", _) => multi_robot::read_map(yaml, list).map(|read| grid = Some(read)),
            ("agents", _) if std::mem::replace(&mut has_agents, true) => Err(twice(yaml)),
            ("agents", _) => multi_robot::read_agents(yaml, list),
            (known, NodeKind::Scalar(_)) if ros::KEYS.contains(&known) => settings.read(yaml, known),
            _ => pass_entry(yaml, &key, false, list),
        }
    })?;
    yaml.finish()?;
    if let Some(grid) = grid {
        settings.keys().for_each(|key| list.ignore(key));
        Ok(Some(MapFile::new(grid)))
    } else if settings.names_an_image() {
        settings.into_map(&path, choice, list).map(Some)
    } else {
        pictures.into_map(&path, list)
    }
}
