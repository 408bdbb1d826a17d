//! The maps of ROS: a YAML file that names an image, and says which shades are free.

use std::collections::BTreeMap;
use std::path::Path;

use super::frame::{MapFrame, SLIVER};
use super::image::GreyImage;
use super::task_list::TaskList;
use super::{MapChoice, MapFile};
use crate::formats::extras::Extras;
use crate::formats::text::quote;
use crate::formats::yaml::Yaml;
use crate::{Error, Grid, Result};

pub(super) const KEYS: [&str; 6] = ["image", "resolution", "negate", "occupied_thresh", "free_thresh", "mode"];
/// The grey in which ROS saves what it has not seen. Some versions write a `free_thresh` that would let it pass.
const UNKNOWN: u8 = 205;
/// In metres. Few robots fit in a smaller cell.
const SMALL_CELL: f64 = 0.2;

/// By key: the file and line, and the value.
#[derive(Default)]
pub(super) struct RosSettings(BTreeMap<String, (String, String)>);

impl RosSettings {
    pub(super) fn read(&mut self, yaml: &mut Yaml, key: &str) -> Result<()> {
        let value = yaml.scalar()?;
        self.keep(yaml, key, value)
    }

    pub(super) fn read_origin(&mut self, yaml: &mut Yaml) -> Result<()> {
        let mut words = Vec::new();
        yaml.list(|yaml| yaml.scalar().map(|word| words.push(word)))?;
        self.keep(yaml, "origin", words.join(" "))
    }

    fn keep(&mut self, yaml: &Yaml, key: &str, value: String) -> Result<()> {
        let earlier = self.0.insert(key.into(), (yaml.place(), value));
        earlier.map_or(Ok(()), |_| Err(yaml.error(format!("`{key}` is given twice"))))
    }

    /// For a file that turns out to be no ROS map.
    pub(super) fn pass_all(&self, extras: &mut Extras) -> Result<()> {
        self.0.iter().try_for_each(|(key, (place, value))| extras.pass(key, value).map_err(|error| error.at(place)))
    }

    fn origin(&self) -> Result<Option<[f64; 3]>> {
        let number = |word: &str| word.parse().ok().filter(|number: &f64| number.is_finite());
        self.value("origin", "[x, y, yaw]", |words| {
            match words.split(' ').map(number).collect::<Option<Vec<f64>>>()?[..] {
                [x, y] => Some([x, y, 0.0]),
                [x, y, yaw] => Some([x, y, yaw]),
                _ => None,
            }
        })
    }

    pub(super) fn names_an_image(&self) -> bool {
        self.0.contains_key("image")
    }

    /// None if the key is left out.
    fn value<T>(&self, key: &str, expected: &str, parse: impl Fn(&str) -> Option<T>) -> Result<Option<T>> {
        let wrong = |place, value| Error::input(format!("`{key}` is {}, and not {expected}", quote(value))).at(place);
        self.0
            .get(key)
            .map(|(place, value)| parse(&value.to_lowercase()).ok_or_else(|| wrong(place, value)))
            .transpose()
    }

    /// By shade, whether a pixel is free.
    fn free_shades(&self, path: &Path) -> Result<[bool; 256]> {
        let truth = |word: &str| ["0", "false", "1", "true"].iter().position(|&known| known == word).map(|at| at > 1);
        let share = |word: &str| word.parse().ok().filter(|share| (0.0..=1.0).contains(share));
        let mode = |word: &str| ["trinary", "scale", "raw"].contains(&word).then_some(word == "raw");
        let is_negated = self.value("negate", "0 or 1", truth)?.unwrap_or(false);
        let is_raw = self.value("mode", "trinary, scale or raw", mode)?.unwrap_or(false);
        let occupied: f64 = self.value("occupied_thresh", "a number from 0 to 1", share)?.unwrap_or(1.0);
        let free =
            self.value("free_thresh", "a number from 0 to 1", share)?.ok_or_else(|| missing("free_thresh", path))?;
        Ok(std::array::from_fn(|shade| {
            let occupancy = match (is_raw, is_negated) {
                (true, _) => shade as f64 / 100.0,
                (_, true) => shade as f64 / 255.0,
                _ => (255 - shade) as f64 / 255.0,
            };
            occupancy < free && occupancy <= occupied && shade != usize::from(UNKNOWN)
        }))
    }

    /// A cell is free if every pixel that it touches is. Cells are counted from the image's top left corner.
    pub(super) fn into_map(self, path: &Path, choice: &MapChoice, list: &mut TaskList) -> Result<MapFile> {
        let length = |word: &str| word.parse().ok().filter(|metres: &f64| *metres > 0.0 && metres.is_finite());
        let resolution =
            self.value("resolution", "a length above 0", length)?.ok_or_else(|| missing("resolution", path))?;
        let (is_free, (place, name)) = (self.free_shades(path)?, &self.0["image"]);

        // ROS often saves the path that the image had on the robot.
        let beside = path.with_file_name(name.rsplit(['/', '\\']).next().unwrap_or_default());
        let named = path.parent().unwrap_or(path).join(name);
        let file = if !named.exists() && beside.is_file() { beside } else { named };
        let image = GreyImage::read(&file).map_err(|error| error.at(place))?;

        let cell = choice.cell_size.unwrap_or(resolution);
        let pixels = cell / resolution;
        let [width, height] = image.size.map(|side| (side as f64 / pixels + SLIVER) as u32);
        if pixels < 1.0 - SLIVER || width == 0 || height == 0 {
            let most = resolution * image.size[0].min(image.size[1]) as f64;
            let cause = format!("--cell-size is {cell}; for this map it must be from {resolution} to {most} metres");
            return Err(Error::input(cause).in_file(path));
        }
        let span = |at: u32, axis: usize| {
            let end = (f64::from(at + 1) * pixels - SLIVER).ceil() as usize;
            (f64::from(at) * pixels + SLIVER) as usize..end.min(image.size[axis])
        };
        let mut grid = Grid::new([width, height, 1]).map_err(|error| error.in_file(path))?;
        for (x, y) in (0..height).flat_map(|y| (0..width).map(move |x| (x, y))) {
            let mut shades = span(y, 1).flat_map(|row| &image.row(row)[span(x, 0)]);
            grid.set_blocked([x, y, 0], shades.any(|shade| !shade.is_some_and(|shade| is_free[usize::from(shade)])));
        }
        if choice.cell_size.is_none() && cell < SMALL_CELL {
            list.note(format!("a cell is one pixel, {cell} m wide; --cell-size makes it wide enough for a robot"));
        }
        let image_height = resolution * image.size[1] as f64;
        let frame = self.origin()?.map(|[x, y, yaw]| MapFrame {
            origin: [x, y, 0.0],
            yaw,
            length: image_height,
            cell_size: cell,
            cell_height: cell,
            size: [width, height, 1],
            step_seconds: choice.step_seconds.unwrap_or(1.0),
        });
        let legend = legend(&image, &is_free, &grid);
        Ok(MapFile { companion: Some(file), frame, is_scaled: true, ..MapFile::with_legend(grid, legend) })
    }
}

/// The likeliest reason for cells to be blocked that were meant to be free.
fn legend(image: &GreyImage, is_free: &[bool; 256], grid: &Grid) -> &'static str {
    let pixels = || (0..image.size[1]).flat_map(|y| image.row(y));
    if pixels().any(Option::is_none) {
        "the image has transparent pixels, and those are blocked; save it on a white background, without alpha"
    } else if grid.free_count() == 0 && pixels().flatten().any(|&shade| is_free[usize::from(shade)]) {
        "every cell touches a pixel that is not free; try a smaller --cell-size"
    } else if is_free[0] {
        "with this `negate` or `mode`, dark pixels are free and light ones blocked"
    } else {
        "pixels are free if they are lighter than `free_thresh` demands, but for the grey 205; `negate: 1` makes dark ones free"
    }
}

fn missing(key: &str, path: &Path) -> Error {
    Error::input(format!("a ROS map needs `{key}`")).in_file(path)
}
