//! A map as a NumPy array: `[y, x]` or `[z, y, x]`, blocked where it is not zero.

use crate::formats::npy::NpyArray;
use crate::formats::text::Source;
use crate::{Grid, Result};

pub(in crate::formats) fn read_map(source: Source) -> Result<Grid> {
    let mut array = NpyArray::open(source)?;
    let size @ [width, height, depth] = match array.shape[..] {
        [height, width] => [width, height, 1],
        [depth, height, width] => [width, height, depth],
        _ => return Err(array.error(format!("a map has the shape [y, x] or [z, y, x], not {:?}", array.shape))),
    };
    let mut grid = Grid::blocked(size).map_err(|error| array.error(error))?;
    if array.fortran_order {
        for x in 0..width {
            for y in 0..height {
                let column = array.read(depth as usize)?;
                (0..).zip(column).for_each(|(z, &value)| grid.set_blocked([x, y, z], value != 0));
            }
        }
    } else {
        for (y, z) in (0..depth).flat_map(|z| (0..height).map(move |y| (y, z))) {
            let row = array.read(width as usize)?;
            (0..).zip(row).for_each(|(x, &value)| grid.set_blocked([x, y, z], value != 0));
        }
    }
    array.finish().map(|()| grid)
}
