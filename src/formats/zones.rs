//! Zones from a TOML file.

use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use super::instances::frame::SLIVER;
use super::text::{error_at, one_line, read_short_text};
use crate::{Error, Grid, Heading, MapFrame, Result, TaskUnits, Zone};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ZoneFile {
    units: Option<TaskUnits>,
    #[serde(default, alias = "zones")]
    zone: Vec<Spanned<ZoneText>>,
}

/// A zone as a file of zones has it, in cells and steps or in metres and seconds.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ZoneText {
    from: Vec<f64>,
    to: Vec<f64>,
    #[serde(alias = "one-way", alias = "oneway")]
    one_way: Option<Heading>,
    closed: Option<[f64; 2]>,
    toll: Option<f64>,
    /// For people.
    #[serde(rename = "name")]
    _name: Option<String>,
}

fn whole(number: f64) -> Result<u32, String> {
    if f64::from(number as u32) == number {
        Ok(number as u32)
    } else {
        Err(format!("{number} is no cell or step; for metres and seconds, begin the file with units = \"metres\""))
    }
}

impl ZoneText {
    /// In cells and steps, or with a frame in its metres and seconds.
    pub fn to_zone(&self, grid: &Grid, frame: Option<&MapFrame>) -> Result<Zone> {
        let zone = frame.map_or_else(|| self.in_cells(grid), |frame| self.in_metres(frame)).map_err(Error::input)?;
        zone.fault(grid).map_or(Ok(zone), |cause| Err(Error::input(cause)))
    }

    /// Corners without a third number get these two.
    fn corners(&self, heights: [f64; 2]) -> Result<[[f64; 3]; 2], String> {
        match (&self.from[..], &self.to[..]) {
            (&[x, y], &[far_x, far_y]) => Ok([[x, y, heights[0]], [far_x, far_y, heights[1]]]),
            (&[x, y, z], &[far_x, far_y, far_z]) => Ok([[x, y, z], [far_x, far_y, far_z]]),
            _ => Err("`from` and `to` must both be [x, y], or both [x, y, z]".into()),
        }
    }

    fn in_cells(&self, grid: &Grid) -> Result<Zone, String> {
        let [from, to] = self
            .corners([0.0, f64::from(grid.size()[2] - 1)])?
            .map(|[x, y, z]| Ok::<_, String>([whole(x)?, whole(y)?, whole(z)?]));
        let closed = self.closed.map(|[first, end]| Ok::<_, String>([whole(first)?, whole(end)?])).transpose()?;
        Ok(Zone { one_way: self.one_way, closed, toll: self.toll, ..Zone::new(from?, to?) })
    }

    /// It has every cell of the map that the box reaches into, and every step at which an agent could be in it while it is closed.
    fn in_metres(&self, frame: &MapFrame) -> Result<Zone, String> {
        if frame.yaw != 0.0 {
            return Err(
                "the map is turned by its yaw, so a box in metres is no box of its cells; give the zones in cells"
                    .into(),
            );
        }
        let [one, other] = self.corners([f64::MIN, f64::MAX])?.map(|corner| frame.in_cells(corner));
        let (mut from, mut to) = ([0; 3], [0; 3]);
        for axis in 0..3 {
            let first = (one[axis].min(other[axis]) + SLIVER).floor();
            let (last, side) =
                (((one[axis].max(other[axis]) - SLIVER).ceil() - 1.0).max(first), f64::from(frame.size[axis]));
            if !(last >= 0.0 && first < side) || one[axis].is_nan() || other[axis].is_nan() {
                return Err("it lies outside the map".into());
            }
            (from[axis], to[axis]) = (first as u32, last.min(side - 1.0) as u32);
        }
        let steps = |[first, end]: [f64; 2]| {
            let times = [(first / frame.step_seconds + SLIVER) as u32, frame.step_at(end)?];
            (first >= 0.0).then_some(times)
        };
        let closed =
            self.closed.map(|seconds| steps(seconds).ok_or("`closed` needs two times from 0 on")).transpose()?;
        let one_way = self.one_way.map(|heading| match heading {
            Heading::PlusY => Heading::MinusY,
            Heading::MinusY => Heading::PlusY,
            other => other,
        });
        Ok(Zone { from, to, one_way, closed, toll: self.toll })
    }
}

/// The zones of a file, for a map and its frame if it has one.
pub fn read_zones(path: impl AsRef<Path>, grid: &Grid, frame: Option<&MapFrame>) -> Result<Vec<Zone>> {
    let path = path.as_ref();
    let text = read_short_text(path)?;
    let line_of = |offset: usize| text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1;
    let file: ZoneFile = toml::from_str(&text).map_err(|fault| {
        error_at(path, line_of(fault.span().map_or(0, |span| span.start)), one_line(fault.message()))
            .with_hint("each zone is a [[zone]] with `from`, `to`, and one or more of `one_way`, `closed` and `toll`")
    })?;
    let frame = match (file.units, frame) {
        (Some(TaskUnits::Metres), None) => {
            return Err(Error::input("zones in metres need --cell-size, or a ROS map with an `origin`").in_file(path));
        }
        (units, frame) => frame.filter(|_| units == Some(TaskUnits::Metres)),
    };
    if file.zone.is_empty() {
        return Err(Error::input("the file holds no [[zone]]").in_file(path));
    }
    let zone = |(zone, number): (&Spanned<ZoneText>, usize)| {
        zone.get_ref()
            .to_zone(grid, frame)
            .map_err(|cause| error_at(path, line_of(zone.span().start), format!("zone {number}: {cause}")))
    };
    file.zone.iter().zip(1..).map(zone).collect()
}
