//! The shape of the network. The numbers stand once, in `kernels/shape.cuh`, which also says what they mean.

const HEADER: &[u8] = include_bytes!("../../kernels/shape.cuh");

/// The number that the header gives a name. Compiling fails if it has none.
const fn size(name: &str) -> usize {
    const fn after<'a>(text: &'a [u8], prefix: &[u8]) -> Option<&'a [u8]> {
        let mut same = 0;
        while same < prefix.len() && same < text.len() && text[same] == prefix[same] {
            same += 1;
        }
        if same == prefix.len() { Some(text.split_at(same).1) } else { None }
    }
    let mut text = HEADER;
    while let [_, rest @ ..] = text {
        if let Some(text) = after(text, b"int ")
            && let Some(text) = after(text, name.as_bytes())
            && let Some(mut digits) = after(text, b" = ")
        {
            let mut value = 0;
            while let [digit @ b'0'..=b'9', rest @ ..] = digits {
                (value, digits) = (10 * value + (*digit - b'0') as usize, rest);
            }
            assert!(matches!(digits, [b';', ..]), "a size in kernels/shape.cuh is no plain number");
            return value;
        }
        text = rest;
    }
    panic!("a size is missing from kernels/shape.cuh");
}

pub(crate) const HIDDEN: usize = size("HIDDEN");
pub(crate) const HEADS: usize = size("HEADS");
pub(crate) const FEED_FORWARD: usize = size("FEED_FORWARD");
pub(crate) const LOCAL_LAYERS: usize = size("LOCAL_LAYERS");
pub(crate) const NEIGHBOURS: usize = size("NEIGHBOURS");
pub(crate) const AGENT_FEATURES: usize = size("AGENT_FEATURES");
pub(crate) const DELAY_FEATURES: usize = size("DELAY_FEATURES");
pub(crate) const INTENTION_FEATURES: usize = size("INTENTION_FEATURES");
pub(crate) const TOKEN_INTENTIONS: usize = size("TOKEN_INTENTIONS");
pub(crate) const EDGE_FEATURES: usize = size("EDGE_FEATURES");
pub(crate) const TOKEN_FEATURES: usize = size("TOKEN_FEATURES");
pub(crate) const CANDIDATE_FEATURES: usize = size("CANDIDATE_FEATURES");
pub(crate) const FLOW_BIASES: usize = size("FLOW_BIASES");
pub(crate) const REGION_FEATURES: usize = size("REGION_FEATURES");
pub(crate) const OWN_FEATURES: usize = size("OWN_FEATURES");
pub(crate) const PASSAGE_FEATURES: usize = size("PASSAGE_FEATURES");
pub(crate) const STEERING_UNITS: usize = size("STEERING_UNITS");
pub(crate) const TOLL_FACTORS: usize = size("TOLL_FACTORS");
pub(crate) const RADIUS: i32 = size("RADIUS") as i32;
pub(crate) const MACRO_GRID: [u32; 3] = [size("MACRO_X") as u32, size("MACRO_Y") as u32, size("MACRO_Z") as u32];

pub(crate) const HEAD_WIDTH: usize = HIDDEN / HEADS;
pub(crate) const STEERING_INPUTS: usize = OWN_FEATURES + PASSAGE_FEATURES;
pub(crate) const MACRO_CELLS: usize = (MACRO_GRID[0] * MACRO_GRID[1] * MACRO_GRID[2]) as usize;

// The kernels write the executor's bonuses as they are.
const _: () = assert!(size("MAX_TOP_K") == crate::world::MAX_TOP_K);
